title: What each algorithm believes of the digit
in_paper: 9
order: 9
sweeps:  # all but the traced seed are runs of mnist.yaml
  - env=mnist alg=oracle,agnostic,bmeta,fmeta,lingape alg.explore_share=1 trace=1
kind: priors
