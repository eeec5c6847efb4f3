"""The text of each file of a run's snapshot."""

from collections import defaultdict
from pathlib import Path

from metasrm_runner.core.coercion import user_path
from metasrm_runner.runner.config.plan import Plan
from metasrm_runner.runner.config.request import Request
from metasrm_runner.runner.config.snapshot.manifest import (
    MANIFEST_FILE,
    OPTIONS_FOLDER,
    SEARCH_PATH,
    SETTINGS_FILE,
    Manifest,
    seen_from,
)
from metasrm_runner.runner.config.snapshot.settings import search_folders, settings_of, to_yaml

_MANIFEST_HEADING = """\
# Where this run's own files lie, as seen from this folder, and what each configuration was.
# metasrm-run reads this when it repeats config.yaml, and warns of anything that has changed.
"""


def snapshot_files(plan: Plan, request: Request, folder: Path) -> dict[str, str]:
    """Return the snapshot of a run that is stored in `folder`, as texts by relative file name."""
    subdir = plan.points[0].composed.hydra.content["output_subdir"]
    if not subdir:
        return {}
    manifest = _manifest(plan, folder, snapshot=folder / subdir)
    files = {
        SETTINGS_FILE: to_yaml(settings_of(plan)),
        "overrides.yaml": to_yaml(list(request.arguments)),
        MANIFEST_FILE: _MANIFEST_HEADING + to_yaml(manifest.content()),
    }
    for name, file in plan.yaml_files.items():
        if ".." not in Path(name).parts:  # its copy could land outside the snapshot
            files[f"{OPTIONS_FOLDER}/{name.lstrip('/')}.yaml"] = file.text
    return {f"{subdir}/{name}": text for name, text in files.items()}


def _manifest(plan: Plan, folder: Path, snapshot: Path) -> Manifest:
    """Return the manifest of a run that is stored in `folder`, with its snapshot in `snapshot`."""
    paths: dict[str, dict[str, str]] = defaultdict(dict)
    for typed, place in search_folders(plan).items():
        paths[SEARCH_PATH][typed] = seen_from(snapshot, place)
    for components in plan.components.values():
        for component in components.values():
            for (key, typed), place in component.paths.items():
                paths[key][typed] = seen_from(snapshot, place)
    output_dir = plan.points[0].tree.get("output_dir")
    if output_dir is not None:
        paths["output_dir"][str(user_path(str(output_dir)))] = seen_from(snapshot, folder)

    repeated = plan.sweeper.manifest
    working_folder = repeated.working_folder if repeated else Path.cwd()
    return Manifest(
        folder=snapshot,
        run_from=seen_from(snapshot, working_folder),
        paths=dict(paths),
        source_hashes=plan.sweeper.components.source_hashes,
        entries=plan.entries(),
    )
