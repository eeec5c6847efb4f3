"""Where users' copies of sh.yaml and linsh.yaml from the first release look for their classes."""

from metasrm_runner.baselines.halving import LinearSequentialHalving, SequentialHalving

__all__ = ["LinearSequentialHalving", "SequentialHalving"]
