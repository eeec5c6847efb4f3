title: Linear bandits, K = 5d, few short tasks
in_paper: 5
order: 4
sweeps:
  - env=linear env.dim=4,8,16 env.noise_sd=1 horizon=tiny
    alg=oracle,agnostic,bmeta,misbmeta,fmeta
    alg.explore_share=0.1,0.2,0.3,0.4,0.5,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional  # in expectation, which is less noisy than the picks
band: sd
scale: linear
width: 7  # inches: across both columns of the page
share_y: true
also:
  log: {scale: log, band: ci}
