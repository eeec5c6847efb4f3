import numpy as np
import pytest
from scipy import stats

from tests.support import source, twin


def test_uniforms_and_normals_follow_numpy_draw_for_draw():
    rng = source(2)
    numpy = twin(rng, seed=1)
    np.testing.assert_array_equal(rng.uniform(1000)[1], numpy.random(1000))
    normals = rng.normal(500_000)[1]
    assert np.abs(normals).max() > 3.66  # so the tail was sampled too
    np.testing.assert_allclose(normals, numpy.standard_normal(500_000), rtol=1e-12)


@pytest.mark.parametrize(("alpha", "beta"), [(6, 2), (1, 1), (0.3, 0.5), (0.05, 40), (900, 300)])
def test_beta_draws_have_the_beta_law(alpha, beta):
    draws = source(1).beta(np.full(20_000, alpha), np.full(20_000, beta))[0]
    assert stats.kstest(draws, stats.beta(alpha, beta).cdf).pvalue > 1e-3


def test_every_permutation_is_equally_likely():
    _, counts = np.unique(source(6000).permutation(3), axis=0, return_counts=True)
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 1e-3


def test_choice_follows_the_weights_and_never_takes_a_zero():
    counts = np.bincount(source(8000).choice(np.array([0, 1, 0, 3.0, 0])), minlength=5)
    assert counts[[0, 2, 4]].sum() == 0
    assert stats.binomtest(counts[1], 8000, 0.25).pvalue > 1e-3


@pytest.mark.parametrize("bad", [np.nan, -1.0])
def test_beta_refuses_parameters_on_which_its_kernel_would_never_return(bad):
    with pytest.raises(ValueError, match="beta"):
        source(2).beta(np.array([1.0, bad]), np.ones(2))


def test_choice_refuses_a_seed_without_any_weight():
    with pytest.raises(ValueError, match="positive weight"):
        source(2).choice(np.array([[1.0, 0], [0, 0]]))
