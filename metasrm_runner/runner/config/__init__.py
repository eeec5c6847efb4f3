"""From a command's arguments to checked configurations.

1. Parse. flags.py reads a command line into a `Request`. overrides.py turns each key=value
   argument into an `Override`, and keywords.py does the same for the keywords of `compare`.
2. Compose. hydra_adapter/ has Hydra merge the YAML files on the search path, once for each choice
   of options.
3. Expand. expand.py makes a `Point` for each combination of the swept values.
4. Check. components.py builds each point's environment and algorithms, and check.py sees that
   they fit together. The result is a `Configuration`.

plan.py takes these steps in turn. plugins/ loads a user's own classes, and snapshot/ writes the
folder .hydra/, from which a run can be repeated.

| Term | Meaning |
|---|---|
| group | A folder of YAML files, such as env |
| option | One of those files, such as linear |
| key | One setting, such as env.dim |
| top-level file | The file that lists the default options: conf/config.yaml, or the user's |
| tree, node | The nested dict of all settings, and one group's part of it |
| spelled out | Of a group: its settings stand in the top-level file, and not in an option |
| alias | The name that an option has in the rows, if that is not its file's name |
| point | The tree for one combination of a sweep's values, not yet checked |
| configuration | A checked point, ready to simulate. Points with one `config_id` are one |
| config_id | A hash of all the settings and data that affect a configuration's rows |
| plug-in | A user's own environment or algorithm |

flags.py imports no numerical library, and the other modules only NumPy, so that --help and errors
in settings come at once.
"""
