title: One fixed prior with correlations
order: 7
caption: >-
  With explore_share=1, f-metaSRM explores and updates in every task, as the paper describes it.
  With 0.2 it commits after a fifth of them. The verdicts judge the last quarter of the tasks,
  which the second picture shows.
sweeps:
  - env=correlated_gaussian,correlated_linear alg.fit_covariance=true
    alg=oracle,mists,metats,bmeta,fmeta alg.explore_share=1,0.2
kind: average
rule: proportional
also:
  per_task: {kind: per_task}
