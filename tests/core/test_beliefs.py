import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

from metasrm_runner import Evidence, Gaussian, GaussianMetaPrior
from metasrm_runner.core.beliefs import Beta, BetaMetaPrior
from metasrm_runner.core.numerics.linalg import cholesky
from tests.support import random_covariance, source

DIM, NOISE_SD = 4, 0.7
SPREADS = {
    "diagonal": {"variance": np.array([0.3, 0.1, 0.5, 0.2])},
    "none": {"variance": 0.0},
    "full": {"covariance": random_covariance(np.random.default_rng(1), DIM)},
    "singular": {"covariance": random_covariance(np.random.default_rng(2), DIM, rank=2)},
}


@pytest.mark.parametrize("rounds", [2, 9], ids=["fewer pulls than dimensions", "more"])
@pytest.mark.parametrize("has_features", [False, True])
@pytest.mark.parametrize("spread", SPREADS)
def test_meta_posterior_is_one_joint_gaussian_conditioned_on_all_data(spread, has_features, rounds):
    generator = np.random.default_rng(0)
    mean, variances = generator.normal(size=DIM), np.array([1.0, 2.0, 0.5, 1.5])
    belief = GaussianMetaPrior(
        Gaussian(mean, variance=variances), Gaussian(np.zeros(DIM), **SPREADS[spread])
    )
    task_covariance, designs, rewards = belief.spread.matrix, [], []
    for _ in range(5):
        pulls = generator.integers(DIM, size=rounds)
        designs.append((generator.normal(size=(DIM, DIM)) if has_features else np.eye(DIM))[pulls])
        rewards.append(generator.normal(size=rounds))
        features = designs[-1][None] if has_features else None
        belief = belief.given(Evidence(pulls[None], rewards[-1][None], features, DIM, NOISE_SD))

    x, y, prior = np.vstack(designs), np.concatenate(rewards), np.diag(variances)
    within = linalg.block_diag(*(each @ task_covariance @ each.T for each in designs))
    gain = prior @ x.T @ np.linalg.inv(x @ prior @ x.T + within + NOISE_SD**2 * np.eye(len(y)))
    assert_allclose(belief.marginal().mean[0], mean + gain @ (y - x @ mean), atol=1e-8)
    expected = prior - gain @ x @ prior + task_covariance
    assert_allclose(belief.marginal().matrix[0], expected, atol=1e-8)


@pytest.mark.parametrize("rank", [1, 3, 7])
def test_cholesky_factors_singular_matrices(rank):
    matrix = random_covariance(np.random.default_rng(rank), 7, rank)
    root = cholesky(matrix)
    assert_allclose(root, np.triu(root))
    assert_allclose(root.T @ root, matrix, atol=1e-10)


def test_samples_have_the_covariance():
    covariance = SPREADS["singular"]["covariance"]
    draws = Gaussian(np.arange(DIM), covariance=covariance).sample(source(10_000))
    assert_allclose(draws.mean(axis=0), np.arange(DIM), atol=0.06)
    assert_allclose(np.cov(draws.T), covariance, atol=0.08)


def test_discrete_meta_posterior_agrees_with_numerical_integration():
    alpha, beta = np.array([[6, 2], [2, 6], [1, 1.5]]), np.array([[2, 6], [6, 2], [3, 1.0]])
    belief, weights = BetaMetaPrior(list(map(Beta, alpha, beta))), np.ones(3)
    for pulls, rewards in ([0, 0, 1, 0, 1], [1, 1, 0, 0, 1.0]), ([1, 1, 1], [0, 0, 1.0]):
        pulls, rewards = np.array(pulls), np.array(rewards)
        belief = belief.given(Evidence(pulls[None], rewards[None], None, 2, 0.0))
        for candidate, arm in np.ndindex(3, 2):
            law = stats.beta(alpha[candidate, arm], beta[candidate, arm])
            weights[candidate] *= integrate.quad(
                lambda p, law, seen: law.pdf(p) * np.prod(p**seen * (1 - p) ** (1 - seen)),
                0,
                1,
                args=(law, rewards[pulls == arm]),
            )[0]
    assert_allclose(belief.marginal().weights[0], weights / weights.sum(), rtol=1e-7)
    assert_allclose(belief.marginal().alpha, alpha)
