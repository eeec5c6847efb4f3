title: The prior over digit 0, after m tasks
order: 9
sweeps:
  - env=mnist horizon.tasks=1,2,5,10 alg=oracle,bmeta,fmeta alg.explore_share=1
kind: priors
