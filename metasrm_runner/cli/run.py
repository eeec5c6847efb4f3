"""metasrm-run"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from metasrm_runner.cli.program import Parser, exit_status
from metasrm_runner.config.library import GROUPS, Library
from metasrm_runner.workflows.request import Request

if TYPE_CHECKING:
    from metasrm_runner.workflows.produce import Produced

_HELP = """\
groups:
{groups}

common keys:
  env.arms  env.dim  env.noise_sd  env.task_sd  env.meta_sd  horizon.tasks  horizon.rounds
  recommend  seeds  first_seed  jobs  backend  output_dir
  (--cfg lists every key of a choice of groups)

examples:
  metasrm-run env=linear alg=bmeta
  metasrm-run -m env=linear env.dim=2,4,8 alg=bmeta,fmeta
  metasrm-run env=table env.path=scores.csv alg=ebmeta base=toptwo
  metasrm-run seeds=1000 output_dir=outputs/long    # run it again to resume
"""


class _Parser(Parser):
    def format_help(self) -> str:
        lines = [f"  {group:<9}{', '.join(Library().options(group))}" for group in GROUPS]
        groups = "\n".join(textwrap.fill(line, 90, subsequent_indent=" " * 11) for line in lines)
        self.epilog = _HELP.format(groups=groups)
        return super().format_help()


def read_request(argv: Sequence[str] | None) -> tuple[Request, bool]:
    """What to run, and whether only to print its settings."""
    parser = _Parser("metasrm-run", "Simulate meta-learning for simple regret, and plot it.", "")
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="key=a,b sweeps")
    parser.add_argument("--multirun", "-m", action="store_true", help="optional: commas suffice")
    parser.add_config_dir()
    parser.add_argument(
        "--config-name",
        "-cn",
        default="config",
        metavar="NAME",
        help="your own top-level YAML file",
    )
    parser.add_argument(
        "--cfg", nargs="?", const="job", metavar="job", help="print the settings, and run nothing"
    )
    flags = parser.read(argv)
    overrides = flags.overrides + [flags.cfg] * (flags.cfg not in (None, "job"))
    name = flags.config_name.removesuffix(".yaml").removesuffix(".yml")
    return Request(overrides, flags.config_dir, name), flags.cfg is not None


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> None:
        request, only_settings = read_request(argv)
        from metasrm_runner.workflows.run import describe, run_sweep

        if only_settings:
            print(describe(request))
        else:
            run_sweep(request, _show)

    return exit_status(command)


def _show(produced: Produced) -> None:
    from metasrm_runner.cli.table import print_standings

    print_standings(produced.standings)
    print(*produced.files, sep="\n")
