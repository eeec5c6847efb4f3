title: Other rules and base algorithms (ours, not in the paper)
order: 13
sweeps:
  - env=gaussian,linear alg=bmeta base=ts recommend=proportional,posterior_mean
  - env=gaussian,linear alg=bmeta base=uniform,kg,toptwo
  - env=gaussian,linear alg=ebmeta,oracle base=toptwo
