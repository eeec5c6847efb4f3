title: Growth beside the paper's rates (ours, not in the paper)
order: 10
sweeps:
  - env=gaussian env.noise_sd=10,1 horizon.tasks=200,400,800,1600
  - env=gaussian env.noise_sd=10,1 horizon.rounds=25,100,400,1600
  - env=gaussian env.noise_sd=10,1 env.arms=4,8,16,32
  - env=linear env.noise_sd=10,1 env.dim=2,4,8,16
  # One basis for all tasks, as in the theorem. Only the exploring rounds are played.
  - env=linear env.redraw_arms=false env.noise_sd=10,1 horizon.rounds=4
    horizon.tasks=16,64,256,1024 alg=fmeta,oracle alg.explore_share=1
kind: growth
paper_rates: true
rule: proportional
