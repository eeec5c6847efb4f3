title: Our learner under heavy tails
sweeps:
  - env=heavy_tails env.arms=4,8 alg=oracle,bmeta,forgetful
kind: average
