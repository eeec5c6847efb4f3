title: Bernoulli bandits of Section 5.1 (ours, not in the paper)
order: 11
caption: B-metaSRM is told a list of K candidate priors, one of which is true. f-metaSRM is not.
sweeps:
  - env=bernoulli env.arms=4,8 alg=oracle,agnostic,bmeta,fmeta,sh
    alg.explore_share=0.1,0.2,0.4,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
rule: proportional
