# One instance, for fixed-budget best-arm identification.
_target_: metasrm_runner.envs.fixed.FixedBandit
label: Fixed
default_horizon: single
means: [0.5, 0.4, 0.3, 0.2]
noise_sd: null  # σ; null: 1. With binary, the σ of a Gaussian model in place of Beta priors
binary: false   # true: a pull pays 1 with the arm's mean as its probability, and else 0
task_sd: null   # a number or a list: tasks are drawn from N(means, task_sd²), which learners know
