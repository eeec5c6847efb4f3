"""What a reader of a configuration's numbers should know. It is stored with the rows."""

from collections.abc import Iterator, Mapping

from metasrm_runner.core.beliefs import GaussianMetaPrior
from metasrm_runner.core.errors import warning
from metasrm_runner.core.experiment import Experiment
from metasrm_runner.core.interface.environment import Environment, provenance_of
from metasrm_runner.core.interface.learner import HasMetaPriorCaveats, MetaLearner, explores
from metasrm_runner.runner.config.components import Component


def caveats_of(experiment: Experiment, parts: Mapping[str, Component]) -> Iterator[str]:
    """Yield the caveats of an experiment, whose `parts` are given by their groups' names."""
    problem, horizon = experiment.env.problem(), experiment.horizon
    alg, base = experiment.alg, experiment.base
    if base and base.recommend == "posterior_mean" and experiment.rule != "posterior_mean":
        yield (
            f"base={parts['base'].name} is meant to be judged by its posterior mean. If it pulls "
            f"arms to learn about them, recommend={experiment.rule} does it no justice."
        )
    for caveat in alg.caveats(problem, horizon):
        yield f"Note on alg={parts['alg'].name}: {caveat}"
    if isinstance(alg, MetaLearner):
        yield from _meta_prior_caveats(experiment.env, alg, parts)
        is_plugin = bool(parts["alg"].code)
        if is_plugin and explores(alg) and horizon.wave_size > 1:
            yield (
                f"Note on alg={parts['alg'].name}: it explores all tasks of a wave in turn, before "
                "any update(). Whatever it keeps in explore() reaches the later tasks of that wave."
            )
    if base:
        for caveat in base.caveats(problem, horizon):
            yield f"Note on base={parts['base'].name}: {caveat}"
    if problem.exact and horizon.rounds >= problem.arms:
        yield warning(
            f"{horizon.rounds} pulls cover all {problem.arms} arms, whose values are "
            "exact. Any sensible method then finds the best, so the comparison is empty. Lower "
            "horizon.rounds."
        )
    for note in provenance_of(experiment.env).notes:
        if note.level == "warning":
            yield note


def _meta_prior_caveats(
    env: Environment, learner: MetaLearner, parts: Mapping[str, Component]
) -> Iterator[str]:
    """Yield the caveats that depend on the meta-prior which the learner is told."""
    has_bernoulli_arms = env.problem().noise_sd is None
    if not (has_bernoulli_arms or isinstance(learner, HasMetaPriorCaveats)):
        return
    try:
        meta_prior = env.meta_prior()
    except Exception:  # a plug-in's, which the simulation will report with its file and line
        return
    if not isinstance(meta_prior, GaussianMetaPrior):
        return
    if has_bernoulli_arms:
        yield (
            f"Note on env={parts['env'].name}: its Problem has noise_sd=None, which stands for "
            "Bernoulli arms with Beta priors, but its meta-prior is Gaussian. Learners that start "
            "from that meta-prior take the rewards as Gaussian, with σ = 0.5. For Beta priors, "
            "return a BetaMetaPrior from meta_prior()."
        )
    elif isinstance(learner, HasMetaPriorCaveats):
        for caveat in learner.meta_prior_caveats(meta_prior):
            yield f"Note on alg={parts['alg'].name}: {caveat}"
