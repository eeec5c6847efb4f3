# A linear bandit with correlated parameters, and one prior for all seeds (Appendix F).
_target_: metasrm_runner.envs.correlated.CorrelatedLinearBandits
label: Correlated linear
default_horizon: long
mean: [1, 1, 1, 1, 1, 1]  # θ*; its length is d
covariance:               # Σ₀
  - [0.1, 0.09, 0.09, 0, 0, 0]
  - [0.09, 0.1, 0.09, 0, 0, 0]
  - [0.09, 0.09, 0.1, 0, 0, 0]
  - [0, 0, 0, 0.1, 0.09, 0.09]
  - [0, 0, 0, 0.09, 0.1, 0.09]
  - [0, 0, 0, 0.09, 0.09, 0.1]
arms: 6            # K
redraw_arms: true  # for each task; false keeps one set per seed
noise_sd: 1.0      # σ
meta_sd: 1.0       # σ_q, of the meta-prior that learners assume
