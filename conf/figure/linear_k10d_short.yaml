title: Linear bandits, K = 10d, few short tasks (another reading of Figure 6)
order: 6
sweeps:
  - env=linear env.dim=2,4,8,16 env.arms_per_dim=10 env.noise_sd=1 horizon=tiny
    alg=oracle,agnostic,bmeta,misbmeta,fmeta
    alg.explore_share=0.1,0.2,0.3,0.4,0.5,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional  # in expectation, which is less noisy than the picks
