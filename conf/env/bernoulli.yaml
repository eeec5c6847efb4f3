# Bernoulli arms whose means come from one of L products of Betas (Section 5.1).
_target_: metasrm_runner.envs.bernoulli.BernoulliBandits
label: Bernoulli
arms: null   # K; null: 8, or the width of alpha
alpha: null  # L × K; null: candidate j has Beta(6, 2) on arm j and Beta(2, 6) elsewhere
beta: null   # L × K
