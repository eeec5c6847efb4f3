# Algorithm 2: the frequentist meta-learner.
_target_: metasrm_runner.meta.fmeta.FMeta
label: f-metaSRM
explore_tasks: null    # m₀; null: explore_share × m
explore_share: 0.2
explore_pulls: null    # of each basis arm; null: 1. On Bernoulli arms t₀; null: n/10, at least 2
fit_covariance: false  # estimate Σ₀ too
