"""metasrm-figures: rebuild the paper's figures, and test its claims."""

from collections.abc import Sequence

from metasrm_runner.cli.program import command, listing
from metasrm_runner.runner.config.flags import Parser
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.search_path import SearchPath

_HELP = """\
figures:
{figures}

examples:
  metasrm-figures paper                  # only the paper's, as it draws them
  metasrm-figures                        # all, and report.html, in outputs/
  metasrm-figures linear mnist seeds=10  # a quick look at two
  metasrm-figures paper +experiment=authors_code output_dir=outputs/authors_code
  metasrm-figures mine/                  # your own, from mine/figure/*.yaml
"""


@command
def main(argv: Sequence[str] | None) -> None:
    """Run metasrm-figures."""
    description = "Run and draw the paper's figures, and test its claims. Resumes if stopped."
    parser = Parser("metasrm-figures", description)
    parser.add_argument(
        "arguments", nargs="*", metavar="NAME|PATH|key=value", help="an override applies throughout"
    )
    parser.add_plugin_flags()
    flags = parser.read(argv)
    figures = SearchPath.with_folders(flags.config_dir).options("figure")
    parser.answer_help(flags, lambda: _HELP.format(figures=listing("", figures)))

    # The imports wait until they are needed, so that --help and mistakes are answered quickly.
    from metasrm_runner.runner.config.figures import plan_figures

    request = Request(flags.arguments, flags.config_dir, debug=flags.debug)
    plans = plan_figures(request)

    from metasrm_runner.paper.report import tally
    from metasrm_runner.runner.figures import make_figures

    files, findings = make_figures(request, plans)
    if findings:
        print(tally(findings))
    print(*files, sep="\n")
