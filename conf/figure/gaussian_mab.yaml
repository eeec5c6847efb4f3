title: Gaussian bandits
order: 1
caption: At σ = 10, TS does little better than naming an arm at random.
sweeps:
  - env=gaussian env.arms=4,8,16
    alg=oracle,agnostic,bmeta,misbmeta,fmeta,sh,random
    alg.explore_share=0.1,0.2,0.3,0.4,0.5,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional  # in expectation, which is less noisy than the picks
