# Thompson sampling.
_target_: metasrm_runner.base.ts.ThompsonSampling
label: TS
warmup: false  # pull each arm once first
shots: 1       # γ, samples per round
