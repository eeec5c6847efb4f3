title: One fixed prior with correlations
order: 7
sweeps:
  - env=correlated_gaussian,correlated_linear alg.fit_covariance=true
    alg=oracle,mists,metats,bmeta,fmeta alg.explore_share=0.1,0.2,0.3,0.4
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
kind: average
