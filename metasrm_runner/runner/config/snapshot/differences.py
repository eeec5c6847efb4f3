"""Warning a user who repeats a snapshot about the configurations that are no longer the same."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from metasrm_runner.core.errors import warning
from metasrm_runner.runner.config.snapshot.manifest import Entry, Manifest

_MOST_NAMES = 5


def warnings_of_differences(
    manifest: Manifest,
    entries: Sequence[Entry],
    source_hashes: Mapping[str, str],
    is_overridden: bool,
) -> list[str]:
    """Return a warning for each reason why some configurations differ from the snapshot's.

    Args:
        manifest: the snapshot's.
        entries: the configurations that are about to run.
        source_hashes: the hash of each of the user's Python files as it is now, by module.
        is_overridden: whether the command line changes the snapshot's settings. Other settings
            are then no surprise, but an edited plug-in or other data still are.
    """
    edited = _changed(manifest.source_hashes, source_hashes)
    by_settings = {_as_json(entry.settings): entry for entry in manifest.entries}
    by_name = {} if is_overridden else {entry.name: entry for entry in manifest.entries}

    names_by_reason = defaultdict(list)
    matched = set()
    for now in entries:
        before = by_settings.get(_as_json(now.settings)) or by_name.get(now.name)
        if before is not None:
            matched.add(before.config_id)
            for reason in _reasons(before, now, edited):
                names_by_reason[reason].append(now.name)
        elif not is_overridden:
            names_by_reason["the run did not have these"].append(now.name)
    for before in manifest.entries:
        if before.config_id not in matched and not is_overridden:
            names_by_reason["these no longer run"].append(before.name)

    return [
        warning(f"this differs from the run of {manifest.folder}, as {reason}:{listed(names)}")
        for reason, names in names_by_reason.items()
    ]


def listed(names: Sequence[str]) -> str:
    """Return the first few names of configurations, each on a line of its own."""
    lines = list(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        lines.append(f"and {len(names) - _MOST_NAMES} more")
    return "".join(f"\n  {line}" for line in lines)


def _reasons(before: Entry, now: Entry, edited_modules: Sequence[str]) -> list[str]:
    """Return why one configuration is not what it was, each as a clause."""
    reasons = []
    for key in before.settings | now.settings:
        old, new = _as_json(before.settings.get(key)), _as_json(now.settings.get(key))
        if old != new:
            reasons.append(f"{key} was {old} and is now {new}")
    for group in _changed(before.data, now.data):
        reasons.append(f"{group}={now.settings[group]} reads other data")
    # Neither hash is enough alone. An edited file may serve only another plug-in, and the hash of a
    # class also changes with Python's version, or with the folder if its code uses __file__.
    if edited_modules:
        for group in _changed(before.plugins, now.plugins):
            modules = ", ".join(edited_modules)
            reasons.append(f"the plug-in {group}={now.settings[group]} was edited (in {modules})")
    if not reasons and now.config_id != before.config_id:
        reasons.append("the config_id has changed")
    return reasons


def _changed(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Return the keys that both mappings have, but with different values."""
    return [key for key in now if key in before and now[key] != before[key]]


def _as_json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False)
