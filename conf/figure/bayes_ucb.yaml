title: BayesUCB of Appendix C as the base (ours, not in the paper)
order: 12
sweeps:
  - env=gaussian,linear alg=oracle,agnostic,bmeta base=ts,ucb
rule: proportional
