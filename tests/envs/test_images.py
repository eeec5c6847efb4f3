"""The shapes in which a file may hold its images."""

from pathlib import Path

import numpy as np
import pytest

from metasrm_runner import ConfigError
from tests.support import experiment

PIXELS = np.random.default_rng(0).random((3, 16, 16))


def features_of(shape):
    np.savez("images.npz", images=PIXELS.reshape(3, *shape), labels=[0, 1, 2])
    return experiment(["env=mnist", f"env.path={Path('images.npz').absolute()}"]).env.pool


@pytest.mark.parametrize("shape", [(16, 16), (256,), (16, 16, 1), (1, 16, 16)])
def test_square_images_may_be_flat_or_have_one_channel(shape):
    pool = features_of(shape)
    first, second = PIXELS[2, :4, :4].mean(), PIXELS[2, 4:8, :4].mean()
    assert pool[2, 0] / pool[2, 4] == pytest.approx(first / second)


@pytest.mark.parametrize("shape", [(8, 32), (8, 8, 4)])
def test_other_images_are_refused_though_their_pixels_would_fill_a_square(shape):
    with pytest.raises(ConfigError, match="expected square images"):
        features_of(shape)
