title: Gaussian bandits, short tasks
in_paper: 4
order: 3
sweeps:
  - env=gaussian env.arms=2,6,8 env.noise_sd=1 horizon=short
    alg=oracle,agnostic,bmeta,misbmeta,fmeta
    alg.explore_share=0.02,0.05,0.1,0.2,0.3,0.4,0.5,0.7,1
undrawn:  # for a reading of the claim on TS and OracleTS
  - env=gaussian env.arms=2,6,8 env.noise_sd=1 horizon=short alg=oracle,agnostic base.warmup=true
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional  # in expectation, which is less noisy than the picks
band: sd
scale: linear
width: 7  # inches: across both columns of the page
share_y: true
also:
  log: {scale: log, band: ci}
