# Algorithm 1: the Bayesian meta-learner.
_target_: metasrm_runner.meta.bmeta.BMeta
label: B-metaSRM
