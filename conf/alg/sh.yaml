# Sequential halving: no prior, no base algorithm.
_target_: metasrm_runner.base.halving.SequentialHalving
label: SH
