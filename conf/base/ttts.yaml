# Top-two Thompson sampling.
_target_: metasrm_runner.base.ttts.TopTwoThompson
label: TTTS
warmup: false  # pull each arm once first
beta: 0.5      # β, the chance of pulling the leader
resamples: 20  # tries at a challenger; after them, the arm that came nearest to the leader
