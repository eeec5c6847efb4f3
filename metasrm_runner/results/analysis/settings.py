"""Config keys and their values: which describe the problem, and how tables and plots write them."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard

from metasrm_runner.results.store.record import TUNED_FOR, Record

Settings = Mapping[str, Any]  # values as they were in the YAML, by dotted key

# A seed meets the same tasks however many run in parallel. So these keys describe how an algorithm
# is run, and configurations that differ in them are compared within one problem.
_KEYS_OF_PARALLELISM = ("horizon.parallel", "horizon.share_every")
_LONGEST_VALUE = 60

# The name of each common key on an axis, and the key's symbol if it has one.
_KEY_NAMES = {
    "horizon.tasks": ("Tasks", "m"),
    "horizon.rounds": ("Pulls in a task", "n"),
    "horizon.parallel": ("Tasks that run at once", ""),
    "horizon.share_every": ("Rounds between sharing", ""),
    "env.arms": ("Arms", "K"),
    "env.dim": ("Features", "d"),
    "env.arms_per_dim": ("Arms for each feature", ""),
    "env.noise_sd": ("Noise", "σ"),
    "env.task_sd": ("Spread of the tasks", "σ₀"),
    "env.meta_sd": ("Spread of the meta-prior", "σ_q"),
    "env.path": ("Table", ""),
    "alg.explore_tasks": ("Exploring tasks", "m₀"),
    "alg.explore_share": ("Share of tasks that explore", "m₀/m"),
    "alg.explore_pulls": ("Exploring pulls of each arm", ""),
    "alg.shift": ("Largest error of the meta-prior's mean", ""),
    "base.shots": ("Samples in a round", "γ"),
}


def is_learner(record: Record) -> bool:
    """Return whether a configuration runs a base algorithm from a prior, and so is no baseline."""
    return record.base is not None


def is_in_a_group(key: str) -> bool:
    """Return whether a key is like 'env.arms', and is neither a group's choice nor top-level."""
    return "." in key


def describes_problem(key: str) -> bool:
    """Return whether a key describes the problem, and not the algorithm."""
    group = key.partition(".")[0]
    return group in ("env", "horizon") and key not in _KEYS_OF_PARALLELISM


def problem_settings(record: Record) -> Settings:
    """Return the settings of a configuration's environment and horizon."""
    return {key: value for key, value in record.settings.items() if describes_problem(key)}


def algorithm_settings(record: Record) -> Settings:
    """Return the settings of a configuration's algorithm, without the outcome of any tuning."""
    return {
        key: value
        for key, value in record.settings.items()
        if not describes_problem(key) and key not in ("tuned", TUNED_FOR)
    }


def varying_keys(all_settings: Iterable[Settings]) -> set[str]:
    """Return the keys that have more than one value. A key that is absent has no value."""
    first_values: dict[str, Any] = {}
    varying = set()
    for settings in all_settings:
        for key, value in settings.items():
            if first_values.setdefault(key, value) != value:
                varying.add(key)
    return varying


def values_of(key: str, records: Iterable[Record]) -> list[Any]:
    """Return the distinct values of a key: sorted if they are numbers, and else as they come."""
    by_text = {}
    for record in records:
        if key in record.settings:
            by_text[show(record.settings[key])] = record.settings[key]
    values = list(by_text.values())
    if all(is_number(value) for value in values):
        values.sort()
    return values


def is_number(value: object) -> TypeGuard[float]:
    """Return whether a setting is a number. A truth value is not."""
    return type(value) in (int, float)


def show(value: object) -> str:
    """Return a setting as it would be typed."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value, separators=(",", ":"))


def show_briefly(value: object) -> str:
    """Return a setting as it would be typed, or only the end of it if that is long."""
    text = show(value)
    if len(text) > _LONGEST_VALUE:
        return f"…{text[-_LONGEST_VALUE:]}"
    return text


def show_setting(key: str, value: object) -> str:
    """Return a setting as it stands in the name of a curve, such as 'explore_share=0.2'."""
    return f"{last_part(key)}={show_briefly(value)}"


def last_part(key: str) -> str:
    """Return a key without its group: 'arms' for 'env.arms'."""
    return key.rpartition(".")[2]


def key_in_words(key: str) -> str:
    """Return the label of an axis along which a key varies, such as 'Arms, K'."""
    if key not in _KEY_NAMES:
        return last_part(key).replace("_", " ").capitalize()
    name, symbol = _KEY_NAMES[key]
    return f"{name}, {symbol}" if symbol else name


def symbol_of(key: str) -> str:
    """Return the paper's symbol for a key, or else the key without its group."""
    _, symbol = _KEY_NAMES.get(key, ("", ""))
    return symbol or last_part(key)


def rule_in_words(rule: str) -> str:
    return rule.replace("_", " ")
