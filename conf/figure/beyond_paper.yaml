title: "Beyond the paper: other rules and base algorithms"
order: 9
sweeps:
  - env=gaussian,linear alg=bmeta base=ts recommend=proportional,posterior_mean
  - env=gaussian,linear alg=bmeta base=uniform,kg,toptwo
  - env=gaussian,linear alg=ebmeta,oracle base=toptwo
