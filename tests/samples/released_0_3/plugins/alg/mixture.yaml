_target_: mixture.MixtureLearner
label: Mixture
clusters: 3
task_sd: 0.2
