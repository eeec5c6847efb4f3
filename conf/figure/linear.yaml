title: Linear bandits, K = 5d
order: 2
sweeps:
  - env=linear env.dim=4,8,16
    alg=oracle,agnostic,bmeta,misbmeta,fmeta,linsh,lingape,random
    alg.explore_share=0.1,0.2,0.3,0.4,0.5,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional  # in expectation, which is less noisy than the picks
