"""env=mnist: the experiment of Appendix F.1, on a user's images or those of the `mnist` extra.

The paper gives no features or priors, so these are ours. In shapes, P is the number of images.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from metasrm_runner.core.beliefs import Gaussian, GaussianMetaPrior, Prior
from metasrm_runner.core.beliefs.gaussian import centred
from metasrm_runner.core.errors import ConfigError
from metasrm_runner.core.fingerprint import digest
from metasrm_runner.core.interface.environment import DataEnvironment, DataSource, Provenance
from metasrm_runner.core.interface.problem import Problem
from metasrm_runner.core.interface.task import FreshArmsTask, Task
from metasrm_runner.core.keys import Count, Index, Scale
from metasrm_runner.core.numerics.arrays import Floats
from metasrm_runner.core.numerics.random import Random
from metasrm_runner.envs.images import LabelledImages, packaged_images, read_images

POOLING = 4  # each feature is the average of a square patch with so many pixels on a side
POSITIVE_MEAN = 0.9  # the chance that an image of the chosen digit pays 1
NEGATIVE_MEAN = 0.1  # the chance that any other image does


def pooled_features(images: NDArray[np.generic]) -> Floats:
    """Return square images, (P, side, side), as unit vectors of their 4 × 4 patches' averages."""
    count = len(images)
    side = images.shape[1] // POOLING
    patches = images.reshape(count, side, POOLING, side, POOLING)
    pooled = patches.mean(axis=(2, 4), dtype=float).reshape(count, -1)
    norms = np.linalg.norm(pooled, axis=1, keepdims=True)
    return pooled / np.where(norms > 0, norms, 1)


@dataclass(frozen=True)
class ImageBandits(DataEnvironment):
    """Arms are images, and those of one class pay 1 more often. The linear model is only a fit."""

    pool: Floats  # each image's features, (P, d)
    means: Floats  # each image's mean reward, (P,)
    arms: int
    fresh_arms: bool
    noise_sd: float
    task_sd: float
    meta_sd: float
    provenance: Provenance

    def problem(self) -> Problem:
        return Problem(self.arms, self.noise_sd, self.pool.shape[1], self.fresh_arms)

    def meta_prior(self) -> GaussianMetaPrior:
        dim = self.pool.shape[1]
        return GaussianMetaPrior(centred(dim, self.meta_sd), centred(dim, self.task_sd))

    def true_prior(self, rng: Random) -> Gaussian:
        """Return a prior centred on the ridge fit (λ = 1) of the mean reward on all images."""
        gram = self.pool.T @ self.pool + np.eye(self.pool.shape[1])
        return Gaussian(np.linalg.solve(gram, self.pool.T @ self.means), variance=self.task_sd**2)

    def tasks(self, prior: Prior, rounds: int, rng: Random) -> Iterator[Task]:
        while True:
            if self.fresh_arms:
                rows = rng.integers(len(self.pool), rounds, self.arms)  # (seeds, rounds, arms)
                yield FreshArmsTask(self.means[rows], binary=True, pool=self.pool, offered=rows)
            else:
                rows = rng.integers(len(self.pool), self.arms)  # (seeds, arms)
                yield Task(self.means[rows], features=self.pool[rows], binary=True)


@dataclass(frozen=True)
class Mnist(DataSource):
    """Reads images, and makes an `ImageBandits` of them. conf/env/mnist.yaml explains the keys."""

    path: Path | None
    labels: Path | None
    digit: Index
    arms: Count
    fresh_arms: bool
    noise_sd: Scale
    task_sd: Scale
    meta_sd: Scale

    reading_keys = ("path", "labels")

    def read(self, frame: None) -> LabelledImages:
        """Return the images and their labels. Only a table can be given as a `frame`."""
        if self.path:
            return read_images(self.path, self.labels)
        if self.labels:
            raise ConfigError("env.labels needs env.path, the images that it labels")
        return packaged_images()

    def open(self, content: LabelledImages) -> ImageBandits:
        images = self._square_images(content)
        is_positive = self._is_of_digit(content)
        pool = pooled_features(images)
        means = np.where(is_positive, POSITIVE_MEAN, NEGATIVE_MEAN)
        return ImageBandits(
            pool=pool,
            means=means,
            arms=self.arms,
            fresh_arms=self.fresh_arms,
            noise_sd=self.noise_sd,
            task_sd=self.task_sd,
            meta_sd=self.meta_sd,
            provenance=Provenance(
                digest(pool.tobytes(), means.tobytes()), image_side=images.shape[1] // POOLING
            ),
        )

    def _square_images(self, content: LabelledImages) -> NDArray[np.generic]:
        """Return the images as (P, side, side), after checking their shape and their pixels."""
        images, labels = content
        pixels = math.prod(images.shape[1:])
        side = math.isqrt(pixels)
        axes = [length for length in images.shape[1:] if length > 1]  # without a single channel
        is_square = axes in ([side * side], [side, side])
        if images.size == 0 or not is_square or side % POOLING != 0:
            raise ConfigError(
                f"env.path: expected square images with a side divisible by {POOLING}, but "
                f"{self.path} holds an array of shape {images.shape}"
            )
        if labels.size != len(images):
            raise ConfigError(f"env.path: {len(images)} images, but {labels.size} labels")
        if images.dtype.kind not in "uifb" or not np.isfinite(images).all():
            raise ConfigError(f"env.path: {self.path} has pixels that are not finite numbers")
        return images.reshape(-1, side, side)

    def _is_of_digit(self, content: LabelledImages) -> NDArray[np.bool_]:
        """Return a mask of the images whose label is `digit`, as a number or as text."""
        labels = content.labels.ravel()
        if labels.dtype.kind in "uif":
            is_of_digit = labels == self.digit
        else:
            is_of_digit = labels.astype(str) == str(self.digit)
        if not is_of_digit.any():
            raise ConfigError(f"env.digit: no image has the label {self.digit}")
        return is_of_digit
