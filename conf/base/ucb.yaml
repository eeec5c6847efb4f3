# BayesUCB (Appendix C).
_target_: metasrm_runner.base.ucb.BayesUCB
label: UCB
warmup: false  # pull each arm once first
delta: 0.05    # δ
scale: 1.0     # multiplies Γ
