"""From a command's arguments to checked configurations, in four steps.

1. Parse. flags.py and overrides.py read a command line, and python_values.py the keywords of
   `compare`. Both give a list of overrides.
2. Compose. hydra_adapter/ has Hydra merge the YAML files that search_path.py finds.
3. Expand. expand.py makes a point for each combination of the swept values.
4. Check. check.py builds each point's environment and algorithms, and sees that they fit together.

plan.py takes the steps in turn, and plugins/ loads a user's own classes. flags.py imports no
numerical library, and the rest only NumPy, so that --help and errors in settings come at once.
"""
