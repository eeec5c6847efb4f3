# Tell the leader from its most promising challenger.
_target_: metasrm_runner.base.toptwo.TopTwo
label: TopTwo
warmup: false  # pull each arm once first
