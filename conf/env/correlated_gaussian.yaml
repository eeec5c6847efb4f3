# Two groups of correlated arms, with one prior for all seeds (Appendix F).
_target_: metasrm_runner.envs.correlated.CorrelatedBandits
label: Correlated Gaussian
default_horizon: long
mean: [0.5, 0, 0, 0.1, 0, 0]  # θ*
covariance:                   # Σ₀
  - [1, 0.9, 0.9, 0, 0, 0]
  - [0.9, 1, 0.9, 0, 0, 0]
  - [0.9, 0.9, 1, 0, 0, 0]
  - [0, 0, 0, 1, 0.9, 0.9]
  - [0, 0, 0, 0.9, 1, 0.9]
  - [0, 0, 0, 0.9, 0.9, 1]
noise_sd: 1.0  # σ
meta_sd: 1.0   # σ_q, of the meta-prior that learners assume
