"""The hierarchical Gaussian model behind the advice and behind Auto-metaSRM.

    reward = level + scale · (z_a + ρ ε),    z ~ N(θ, Σ),    ε ~ N(0, 1).

Tasks share the distribution of the shape z. Each has a level, a scale and a noise ratio ρ of its
own. docs/advice-model.md gives the equations, with the module of each.
"""
