# Sequential halving: no prior, no base algorithm.
_target_: metasrm_runner.baselines.halving.SequentialHalving
label: SH
