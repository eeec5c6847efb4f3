_target_: heavy_tails.HeavyTails
label: Heavy tails
default_horizon: short
arms: 8
noise_sd: 1.0
