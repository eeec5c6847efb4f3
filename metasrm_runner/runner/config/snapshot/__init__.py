"""The snapshot: the folder .hydra/, from which `--config-path DIR/.hydra` repeats a run.

| File | What it holds | Module |
|---|---|---|
| config.yaml | The settings and the sweep, as --cfg prints them | settings.py |
| overrides.yaml | The command's arguments, for the reader | files.py |
| options/ | A copy of each YAML file that the run read | files.py |
| manifest.yaml | Where the user's files lie, and what each configuration was | manifest.py |

Plug-ins and data are not copied. The manifest finds them again after the project has moved, and
differences.py warns if they have changed.
"""
