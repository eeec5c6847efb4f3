# Elimination by G-optimal designs and least squares: no prior, no base algorithm.
_target_: metasrm_runner.baselines.odlinbai.OptimalDesignElimination
label: OD-LinBAI
