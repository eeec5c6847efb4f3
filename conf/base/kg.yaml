# The knowledge gradient.
_target_: metasrm_runner.base.kg.KnowledgeGradient
label: KG
warmup: false    # pull each arm once first
lookahead: 0.25  # value a pull as if repeated for this share of the rounds left; 0: once
