"""Every constant of the model, each with its reason. The same values serve all tables."""

ALIKE = 1e-13  # of their size: rewards that are this close differ only by rounding

# Links
LINK_EVIDENCE = 2.0  # the log-likelihood by which the data must overrule a metric's likely scale
NEAR_A_BOUND = 1e-3  # a perfect score counts as at most this share of its range from the end

# Outliers, in units of the spread of a task's better half
OUTLIER_DEPTHS = 4.0, 10.0  # a normal value is hardly ever at the first, and never at the second
FEW_ARMS = 3.0  # n arms above the median may understate the spread by a factor of exp(this / n)
POOR_DEPTH = 2.0  # an outlier stands as a poor result, about the worst of twenty
OUTLIER_VARIANCE = 0.5  # with this variance of its own, so one means little and a cluster much

# Cells
PRIOR_FREEDOMS = 0.25, 0.8, 2.5, 8, 25, 80, 250  # of the arms' variances: from apart to pooled
BOUND_FREEDOM = 2.0  # what a lower bound on the noise is worth, if the repeats agree with it
POOLING_POWER = 3  # of the number of arms, which limits how far their variances are pooled

# Kinds of task. Each row becomes one kind of new task: contrary, unrelated, similar and alike.
AGREEMENTS = (
    (-0.98, -0.85, -0.6),
    (-0.2, 0.15, 0.45),
    (0.65, 0.78, 0.87),
    (0.94, 0.98, 0.997),
)
FIRST_SHARES = (0.04, 0.32, 0.32, 0.32)  # of those rows, beforehand; they count as one task
LEAST_AGREEMENT = 0.5  # θ is fitted as if tasks agreed this much, so that there is a θ to test

# A task's units
EXACT_RATIO = 0.01  # the ρ of exact rewards, which keeps the matrices well conditioned
FIRST_RATIO_SD = 2.0  # of log ρ around 0: before any task, noise is about as large as the spread
FLAT_SCALES = 10.0  # without a history, the prior is flat in s up to about so many noise sds
STRANGE_RATIO = 0.02  # the chance that a task's ρ is drawn from that prior, not the history's
RATIO_POINTS, RATIO_STEP = 9, 0.7  # the grid of log ρ spans a factor of 16 either way
DIFFUSE_SD = 7.0  # of log scale: under the diffuse prior, a thousandfold change is nothing strange
FIRST_UNITS_VARIANCE = 0.5  # counts as one task, so that a few tasks that agree prove little

# Learning from a history
SHRINKAGE_TASKS = 20  # Σ leans on the kernel with the weight of this many tasks, or K if fewer
MANY_ARMS = 20  # more than this fix ρ more sharply than its grid, and can show a long tail
FOLDS = 5  # in which the tasks are held out
STEPS = 3  # of each fit that is iterated
CHAIN_EFFICIENCY = 0.5  # a contrast of arms that the tasks show less of than this may be a trend

# Features, each scaled to run from 0 to 1
FIRST_LENGTH = 0.5  # times √features: beforehand, about the distance between two random arms
FIRST_NUGGET = 0.03  # the share of an arm's variance that its features do not explain
LENGTH_SD = 1.4  # of the log of each of those, beforehand
LEVEL_VARIANCE = 30.0  # added to the kernel while it is fitted, so that a task's level is free
KERNEL_CELLS, KERNEL_GROUPS = 48, 40  # the lengths are fitted to so many groups of so many cells
MOST_FITTED_ARMS = 800  # a longer search has its nearest arms pooled, so its cost stays linear

# Intervals
ENDS = 0.025, 0.975  # of a 95% interval
REVEALED_ARMS = 10  # the tails are measured after a usual few pulls
TAIL_CELLS = 20_000  # on about so many cells at most, which put hundreds beyond each end

# Work
DRAWS = 4000  # of the posterior, which give a chance to within a percentage point or two
FEW_DRAWS = 1000  # where part of each draw is integrated out, or where the arms are very many
MOST_WORK = 3e9  # operations, beyond which a fit takes the arms in groups, and draws are fewer
FLOATS_AT_ONCE = 100_000  # in one array for each model, which then stays in the processor's cache
