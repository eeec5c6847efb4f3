title: "Other rules, base algorithms and baselines (ours, not in the paper)"
order: 13
sweeps:
  - env=gaussian,linear alg=bmeta base=ts recommend=proportional,posterior_mean
  - env=gaussian,linear alg=bmeta base=uniform,kg,toptwo,ttts,bayeselim
  - env=gaussian,linear alg=ebmeta,oracle base=toptwo
  - env=gaussian,linear alg=sh,sr
  - env=linear alg=odlinbai
