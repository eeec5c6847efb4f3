# Sequential halving that ranks arms by their posterior means.
_target_: metasrm_runner.base.bayeselim.BayesElim
label: BayesElim
