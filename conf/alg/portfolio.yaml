# The arms that together did best in the other tasks. It needs env.history=true.
_target_: metasrm_runner.baselines.portfolio.Portfolio
label: Portfolio
