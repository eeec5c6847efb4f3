"""metasrm-figures"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from metasrm_runner.cli.program import Parser, exit_status
from metasrm_runner.config.library import Library
from metasrm_runner.workflows.request import Request

_HELP = """\
figures:
{figures}

examples:
  metasrm-figures                         # all of them, and report.html, in outputs/figures
  metasrm-figures linear mnist seeds=10   # a quick look at two
  metasrm-figures env.noise_sd=1 output_dir=outputs/sigma1
"""


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> None:
        listed = textwrap.indent(textwrap.fill(", ".join(Library().options("figure")), 88), "  ")
        description = "Run and draw the paper's figures, and test its claims. Resumes if stopped."
        parser = Parser("metasrm-figures", description, _HELP.format(figures=listed))
        parser.add_argument(
            "arguments", nargs="*", metavar="NAME|key=value", help="an override applies throughout"
        )
        parser.add_config_dir()
        flags = parser.read(argv)
        names = [word for word in flags.arguments if "=" not in word]
        overrides = [word for word in flags.arguments if "=" in word]
        from metasrm_runner.config.figures import plan_figures

        plans = plan_figures(names, overrides, Library.with_folders(flags.config_dir))
        from metasrm_runner.plotting.report import tally
        from metasrm_runner.workflows.figures import make_figures

        files, findings = make_figures(Request(flags.arguments, flags.config_dir), plans)
        print(tally(findings), *files, sep="\n")

    return exit_status(command)
