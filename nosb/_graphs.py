"""The network's graphs, and the sharp and fuzzy stopping rules that they define."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ._engine import Observation
from ._network import Network, with_time
from ._tf import Tensor, tf
from .fuzzy import stop_probability


def warp(level: Tensor, logarithmic: bool) -> Tensor:
    """The scale on which levels are compared: logarithmic if they are positive, for any size."""
    return tf.math.log(tf.maximum(level, 1e-30)) if logarithmic else level


class Graphs(NamedTuple):
    """warp(f(t, ξ)) = centre(t) + scale × network(t, ξ), on a grid of times.

    Methods take an `index` into that grid which broadcasts against the paths.
    """

    network: Network
    elapsed: Tensor  # t / T, shape (times,)
    centre: Tensor  # shape (times, graphs)
    scale: Tensor
    limits: Tensor  # shape (graphs,); infinite where there is none
    sides: tuple[int, ...]
    union: bool
    logarithmic: bool
    skips_zero: bool  # no reward is negative, so stopping on zero cannot be right

    def heights(self, index: Tensor, latent: Tensor) -> Tensor:
        """warp(f), shape (..., graphs)."""
        if latent.shape[-1] == 0:  # one evaluation for each time, not for each path
            latent = tf.zeros([*index.shape, 0])
        output = self.network(with_time(tf.gather(self.elapsed, index), latent))
        return tf.gather(self.centre, index) + self.scale * output

    def distances(self, index: Tensor, seen: Observation) -> Tensor:
        """d = η (f - α), shape (..., graphs): negative where one stops, huge where one must not."""
        sides, level = np.float32(self.sides), seen.level[..., None]
        distance = sides * (self.heights(index, seen.latent) - warp(level, self.logarithmic))
        allowed = (sides * (level - self.limits) >= 0) & self.worthwhile(seen)[..., None]
        return tf.where(allowed, distance, 1e30)

    def worthwhile(self, seen: Observation) -> Tensor:
        """False where stopping early is pointless."""
        return (seen.reward != 0) | (not self.skips_zero)

    def stops(self, index: Tensor, seen: Observation) -> Tensor:
        """The sharp rule."""
        combine = tf.reduce_any if self.union else tf.reduce_all
        return combine(self.distances(index, seen) <= 0, axis=-1)

    def probability(self, index: Tensor, seen: Observation, width: Tensor) -> Tensor:
        """The fuzzy rule. For a union the nearest graph decides, for an intersection the worst."""
        combine = tf.reduce_min if self.union else tf.reduce_max
        return stop_probability(combine(self.distances(index, seen), axis=-1), width)
