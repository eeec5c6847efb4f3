# Sequential halving that ranks arms by least squares.
_target_: metasrm_runner.base.halving.LinearSequentialHalving
label: Lin-SH
