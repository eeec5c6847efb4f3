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

The terms are Hydra's. A *group* is a folder of YAML files, such as env. Each of those files is an
*option*, such as linear, and the settings inside it are *keys*, such as env.dim. A *tree* is the
nested dict of all settings.

flags.py imports no numerical library, and the other modules only NumPy, so that --help and errors
in settings come at once.
"""
