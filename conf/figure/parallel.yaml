title: B-metaSRM on tasks in parallel (ours, not in the paper)
order: 15
caption: >-
  B-metaSRM runs its tasks in waves. Tasks that run at once cannot learn from one another, unless
  they share their pulls as they go.
sweeps:
  - env=gaussian env.noise_sd=1 horizon.tasks=40 horizon.rounds=20 alg=agnostic,bmeta
    horizon.parallel=1,2,5,10,20,40 horizon.share_every=null,5,1
kind: final
against: horizon.parallel
rule: proportional
scale: log
width: 5
styles:
  agnostic: {label: TS (learns no prior)}
  "bmeta, share_every=null": {label: Share after each wave, color: "#0072B2", marker: o}
  "bmeta, share_every=5": {label: Share every 5 rounds, color: "#CC79A7", marker: s}
  "bmeta, share_every=1": {label: Share in every round, color: "#009E73", marker: "^"}
