title: Finding a digit
in_paper: 8
order: 8
caption: >-
  Our reconstruction: the paper takes its setting from Basu et al. (arXiv 2107.06196), Appendix E.2,
  which we have not seen. Unless env.path names others, the images are 5,000 of MNIST's 70,000. The
  paper's rule judges a learner on a random round, and LinGapE on its final guess.
sweeps:
  - env=mnist alg=oracle,agnostic,bmeta,fmeta,lingape
    alg.explore_share=0.1,0.2,0.3,0.4,0.5,0.7,1
best_of: alg.explore_share  # f-metaSRM at its point-wise best m₀
kind: average
rule: proportional
band: none
scale: linear
width: 3.7  # inches: the larger half of the page, as in the paper
also:
  per_task: {kind: per_task, band: ci, scale: auto}
  final_guess: {rule: posterior_mean, band: ci, scale: auto}
