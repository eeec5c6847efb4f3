_target_: clustered.Clustered
label: Clustered
default_horizon: short
arms: 8
clusters: 3
task_sd: 0.2
noise_sd: 1.0
