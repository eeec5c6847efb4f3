"""metasrm-plot"""

from __future__ import annotations

import typing
from collections.abc import Sequence
from pathlib import Path

from metasrm_runner.cli.program import Parser, exit_status
from metasrm_runner.config.library import user_path
from metasrm_runner.config.schema import checked
from metasrm_runner.errors import ConfigError
from metasrm_runner.results.view import View

_EXAMPLES = """\
examples:
  metasrm-plot                                  # the latest run
  metasrm-plot --kind average --band sd
  metasrm-plot --against env.dim                # meta simple regret against a swept key
  metasrm-plot outputs/a outputs/b --rule posterior_mean --output comparison
"""
_CHOICES = {
    "kind": "regret summed over tasks (default), in each, its running average, or the final sum",
    "band": "95%% interval of the mean (default), standard deviation or standard error",
    "scale": "of the y axis; auto adds a log axis where curves lie far apart",
}


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> None:
        parser = Parser("metasrm-plot", "Redraw stored results. Never simulates.", _EXAMPLES)
        parser.add_argument("folders", nargs="*", metavar="DIR", help="default: the latest run")
        for name, text in _CHOICES.items():
            options = "|".join(typing.get_args(View.__annotations__[name]))
            parser.add_argument(f"--{name}", metavar=options, help=text)
        parser.add_argument("--against", metavar="KEY", help="the x axis of --kind final")
        parser.add_argument(
            "--rule",
            metavar="proportional|most_pulled|posterior_mean",
            help="the expected regret of the same pulls under this rule; default: the run's own",
        )
        parser.add_argument("--output", "-o", metavar="PATH", help="writes PATH.png and PATH.pdf")
        flags = vars(parser.read(argv))
        folders, output = flags.pop("folders"), flags.pop("output")
        changes = {name: value for name, value in flags.items() if value is not None}
        checked(View, changes, "--")
        if "against" in changes and changes.setdefault("kind", "final") != "final":
            raise ConfigError("--against goes with --kind final")
        from metasrm_runner.workflows.redraw import redraw

        files = redraw([*map(user_path, folders)], changes, _stem(output) if output else None)
        print(*files, sep="\n")

    return exit_status(command)


def _stem(output: str) -> Path:
    path = user_path(output)
    if path.is_dir() or output.endswith("/"):
        return path / "regret"
    return path.with_suffix("") if path.suffix.lower() in (".png", ".pdf") else path
