"""All that depends on how Hydra composes YAML files. The rest of config/ sees plain dicts."""
