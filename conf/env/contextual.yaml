# Like linear, but every round offers new arms.
_target_: metasrm_runner.envs.contextual.ContextualBandits
label: Contextual
dim: 4           # d
arms: null       # K, in each round; null: arms_per_dim × dim
arms_per_dim: 5
noise_sd: 10.0   # σ, of a reward
task_sd: 0.1     # σ₀, of a task's parameter around θ*
meta_sd: 1.0     # σ_q, of θ* around 0
