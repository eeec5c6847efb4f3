# LinGapE on a fixed budget: no prior, no base algorithm.
_target_: metasrm_runner.baselines.lingape.LinGapE
label: LinGapE
ridge: 1.0       # λ
delta: 0.05      # δ
norm_bound: 2.0  # S, a bound on the length of μ
