# Arms on the unit sphere, with rewards linear in them (Section 7.2).
_target_: metasrm_runner.envs.linear.LinearBandits
label: Linear
dim: 4             # d
arms: null         # K; null: arms_per_dim × dim
arms_per_dim: 5
redraw_arms: true  # for each task; false keeps one set per seed
noise_sd: 10.0     # σ, of a reward
task_sd: 0.1       # σ₀, of a task's parameter around θ*
meta_sd: 1.0       # σ_q, of θ* around 0
