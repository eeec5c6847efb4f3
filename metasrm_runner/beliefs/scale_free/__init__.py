"""A belief about a task whose level, spread and noise are all unknown. It is ours, not the paper's.

    reward = b + s (z_a + ρ ε),    z ~ N(θ, Σ),    ε ~ N(0, 1).

The shape z is what tasks have in common. The level b, the scale s and the noise ratio ρ are the
task's own. ρ lies on a grid. A task is either familiar, with a level and scale like those of
earlier tasks, or foreign, in units of its own. The posterior is a mixture over both choices.
"""
