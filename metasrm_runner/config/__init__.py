"""From overrides and YAML files to checked configurations, without a numerical library."""
