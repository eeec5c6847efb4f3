title: Later baselines, which the paper does not run
order: 14
caption: Every algorithm names its best guess. With less noise the rewards say more, and a prior less.
sweeps:
  - env=gaussian,linear env.noise_sd=10,1 alg=bmeta base=toptwo,ttts,bayeselim
  - env=gaussian,linear env.noise_sd=10,1 alg=sh,sr
  - env=linear env.noise_sd=10,1 alg=odlinbai
scale: log
