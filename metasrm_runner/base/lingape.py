"""Where users' copies of lingape.yaml from the first release look for its class."""

from metasrm_runner.baselines.lingape import LinGapE

__all__ = ["LinGapE"]
