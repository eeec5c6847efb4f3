"""Every constant of the model, each with its reason. The same values serve all tables."""

# Cells
ALIKE = 1e-13  # of their size: rewards that are this close differ only by rounding
POOLED_FREEDOM = 4.0  # an arm's noise leans on its task's as if that rested on this many repeats
NOISY_ARM = 3.0  # standard errors of a log variance, beyond which an arm is noisier than the rest
FEW_REPEATS = 8.0  # a variance from few repeats comes out tiny far more often than a log-normal
POOLED_SUCCESSES = 2.0  # likewise a rate leans on its task's, so that 0 of 3 is not certain
KNEE_WIDTH = 2.0  # times the distance from the median to the best: where compression sets in
KNEE_NOISE = 4.0  # noise sds that the width is at least, so that noise is not compressed
KNEE_QUARTILE = 0.1  # of the distance from the lower quartile to the best, where the top half ties
BROKEN_SPREADS = 6.0  # an arm this many wide spreads below a familiar best arm has crashed
WIDE_SPREAD = 1.5  # a wide spread lies this many sds above the history's usual log scale

# One task
EXACT_RATIO = 0.01  # the ρ of exact rewards, which keeps the matrices well conditioned
RATIO_POINTS, RATIO_STEP = 11, 0.6  # the grid of log ρ spans a factor of 20 either way
RATIO_REACH = (-1.5, 2.4)  # how far the history may move that grid from the task's own estimate
STRANGE_RATIO = 0.02  # the chance that a task's ρ is unlike the history's
FOREIGN_SCALE_SD = 7.0  # of log scale: in a foreign task, a thousandfold change is nothing strange
FOREIGN_LEVELS = 40.0  # a foreign level's distance from the usual is log-uniform, over e^±20
WIDEST_SCALE_VARIANCE = 0.5  # beyond this, a straight line in log scale no longer describes it
NEGLIGIBLE_WEIGHT = 1e-4  # of the largest: lighter components would only add wild variances
# One more pull hardly changes what a long task shows of its scale and noise. So in a simulation,
# each 20 pulls put the next inference off by one more round.
PULLS_PER_SKIP, MOST_SKIPPED = 20, 32

# Learning from a history. A task's arms have a spread of 1.
THETA_VARIANCE = 0.5  # beforehand, half of that spread is shared and half is the task's own
SHRINKAGE_TASKS = 20  # Σ leans on the kernel with the weight of this many tasks, or K if fewer
LEAST_OWN_VARIANCE = 0.25  # in that target, or a few tasks that agree would end all exploring
FIRST_LOG_RATIO, FIRST_RATIO_SD = -0.5, 2.0  # before any task, noise is about as large as spread
# These count as one task's worth of variance, so that a few tasks that agree prove little.
FIRST_SCALE_VARIANCE, FIRST_LEVEL_VARIANCE, FIRST_RATIO_VARIANCE = 0.25, 0.1, 1.0
LEAST_RATIO_SD = 0.4  # a narrower prior would fall between the points of the grid
MOST_FAMILIAR = 0.98  # however long the history, a new task may be in other units
MOST_STEPS, SETTLED = 8, 0.02  # EM stops after so many steps, or once θ and Σ move by less
JOINT_WORK = 3e8  # tasks × r³: a step conditions on at most r cells of each task jointly

# Features, each scaled to run from 0 to 1
FIRST_LENGTH = 0.5  # times √features: beforehand, about the distance between two random arms
FIRST_NUGGET = 0.03  # the share of an arm's variance that its features do not explain
LENGTH_SD = 1.4  # of the log of each of those, beforehand
KERNEL_CELLS, KERNEL_GROUPS = 48, 40  # the lengths are fitted to so many groups of so many cells
MOST_FITTED_ARMS = 800  # a longer search has its nearest arms pooled, so its cost stays linear

# What to measure next
BATCH_POWER = 0.5  # a batch goes to each arm in proportion to this power of p(1 − p)
