# Sequential halving that ranks arms by least squares.
_target_: metasrm_runner.baselines.halving.LinearSequentialHalving
label: Lin-SH
