title: Finding a handwritten digit
order: 8
sweeps:
  - env=mnist
    alg=oracle,agnostic,bmeta,fmeta,lingape alg.explore_share=0.1,0.2,0.3,0.4
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
kind: average
