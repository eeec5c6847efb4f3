title: Linear bandits, K = 10d
in_paper: 6
order: 5
sweeps:
  - env=linear env.dim=2,4,8,16 env.arms_per_dim=10
    alg=oracle,agnostic,bmeta,misbmeta,fmeta,linsh,lingape
    alg.explore_share=0.1,0.2,0.3,0.4,0.5,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional  # in expectation, which is less noisy than the picks
band: none  # its caption names no bars
scale: linear
width: 7  # inches: across both columns of the page
share_y: true
also:
  log: {scale: log, band: ci}
