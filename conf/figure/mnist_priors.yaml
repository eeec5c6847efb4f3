title: Beliefs about the digit
in_paper: 9
order: 9
caption: LinGapE has no posterior, so its row shows the ridge fit of each task's pulls.
sweeps:  # all but the traced seed are runs of mnist.yaml
  - env=mnist alg=oracle,agnostic,bmeta,fmeta,lingape alg.explore_share=1 trace=1
kind: priors
width: 3.3  # inches
