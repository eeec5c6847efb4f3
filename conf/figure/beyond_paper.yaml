title: Beyond the paper, a better rule and better base algorithms
sweeps:
  - env=gaussian,linear alg=bmeta base=ts recommend=proportional,posterior_mean
  - env=gaussian,linear alg=bmeta base=uniform,kg,toptwo
  - env=gaussian,linear alg=ebmeta,oracle base=toptwo
