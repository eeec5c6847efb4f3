"""Each empirical claim of the paper, in our words, with a criterion for each fair reading of it."""

from metasrm_runner.paper import appendix, main_text

CLAIMS = [*main_text.CLAIMS, *appendix.CLAIMS]
