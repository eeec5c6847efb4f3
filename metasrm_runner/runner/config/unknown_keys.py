"""Refusing a key that no point of a sweep takes, with a hint at what was meant."""

from collections.abc import Sequence

from metasrm_runner.core.errors import ConfigError, suggest
from metasrm_runner.runner.config.expand import Point, Sweeper
from metasrm_runner.runner.config.overrides import Override
from metasrm_runner.runner.config.search_path import GROUPS


def check_keys(
    sweeper: Sweeper, points: Sequence[Point], overrides: Sequence[Override] | None = None
) -> None:
    """Raise a ConfigError if an override sets a key that none of the points takes.

    By default, the overrides are those that made the points.
    """
    if overrides is None:
        overrides = [override for point in points for override in point.overrides]
    known = {key for point in points for key in point.keys}
    for override in overrides:
        if not override.is_group and override.key not in known:
            raise ConfigError(_message(override.key, known, sweeper, points))


def _message(key: str, known: set[str], sweeper: Sweeper, points: Sequence[Point]) -> str:
    group, _, name = key.rpartition(".")
    chosen = sorted(
        {f"{group}={point.choices[group]}" for point in points if group in point.choices}
    )
    refusal = f"{key} is not a key of {' or '.join(chosen)}." if chosen else f"{key} is not a key."

    owners = [f"{group}={option}" for option, _ in sweeper.options_with_key(key)]
    if owners:
        return f"{refusal} It needs {' or '.join(owners)}."
    in_other_groups = sorted(other for other in known if other.rpartition(".")[2] == name)
    if in_other_groups:
        return f"{refusal} Did you mean {in_other_groups[0]}?"
    in_same_group = [other for other in known if other.startswith(f"{group}.")]
    return f"{refusal} {suggest(key, in_same_group or known | {*GROUPS})}"
