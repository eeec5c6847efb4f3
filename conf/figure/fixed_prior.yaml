title: One fixed prior with correlations
in_paper: 7
order: 7
caption: >-
  f-metaSRM explores and updates in every task, as the paper describes it, and so pays for exploring
  to the end. The verdicts judge the last quarter of the tasks, and also let it commit after a fifth.
sweeps:
  - env=correlated_gaussian,correlated_linear alg.fit_covariance=true
    alg=oracle,mists,metats,bmeta,fmeta alg.explore_share=1
undrawn:  # for the other readings of its claims
  - env=correlated_gaussian,correlated_linear alg=fmeta alg.explore_share=0.2
    alg.fit_covariance=true,false
kind: average
rule: proportional
band: none
scale: linear
width: 7  # inches: across both columns of the page
also:
  per_task: {kind: per_task, band: ci, scale: auto}
