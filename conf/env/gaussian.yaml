# K independent Gaussian arms (Section 7.1).
_target_: metasrm_runner.envs.gaussian.GaussianBandits
label: Gaussian
arms: 8         # K
noise_sd: 10.0  # σ, of a reward
task_sd: 0.1    # σ₀, of a task's means around θ*
meta_sd: 1.0    # σ_q, of θ* around 0
