title: Gaussian bandits
order: 1
sweeps:
  - env=gaussian env.arms=4,8,16
    alg=oracle,agnostic,bmeta,misbmeta,fmeta,sh alg.explore_share=0.1,0.2,0.3,0.4
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
