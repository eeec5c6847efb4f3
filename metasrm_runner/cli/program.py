"""What the commands share: their flags, and how they end."""

from __future__ import annotations

import argparse
import io
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import NoReturn

from metasrm_runner.errors import ConfigError, RunError, suggest
from metasrm_runner.version import __version__


class Parser(argparse.ArgumentParser):
    def __init__(self, program: str, description: str, epilog: str) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(program, None, description, epilog, [], formatter, allow_abbrev=False)
        self.add_argument("--version", action="version", version=f"metasrm-runner {__version__}")

    def add_config_dir(self) -> None:
        self.add_argument(
            "--config-dir",
            "-cd",
            action="append",
            default=[],
            metavar="DIR",
            help="a folder of your own YAML files and plug-ins",
        )

    def read(self, argv: Sequence[str] | None) -> argparse.Namespace:
        """Flags may stand anywhere among the other arguments."""
        flags, unknown = self.parse_known_intermixed_args(argv)
        if unknown:
            flag = next((word for word in unknown if word.startswith("-")), unknown[0])
            known = [option for option in self._option_string_actions if option.startswith("--")]
            self.error(f"{flag} is not a flag. {suggest(flag.partition('=')[0], known)}")
        return flags

    def error(self, message: str) -> NoReturn:
        raise ConfigError(message)


def exit_status(command: Callable[[], None]) -> int:
    """0; 2 for bad settings or input; 1 for a run that failed; 130 for one that was stopped."""
    if threading.current_thread() is threading.main_thread():
        for stop in (signal.SIGINT, signal.SIGTERM):  # batch systems send the second
            signal.signal(stop, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for a terminal without σ
    try:
        command()
    except (ConfigError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ConfigError) else 1
    except MemoryError:
        print("error: out of memory. Try fewer jobs, seeds or rows of data.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
