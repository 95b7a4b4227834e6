"""A small perceptron, kept as one flat vector of weights, and Adam."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._tf import Tensor, tf


class Network(NamedTuple):
    """Leaky-ReLU layers on standardised inputs, with a linear output."""

    weights: Tensor
    sizes: tuple[int, ...]  # inputs, hidden layers, outputs
    mean: Tensor
    deviation: Tensor

    @staticmethod
    def new(inputs: np.ndarray, hidden: tuple[int, ...], outputs: int, key: np.ndarray) -> Network:
        """A network that returns zero, standardised on sample `inputs` of shape (..., columns)."""
        inputs = np.asarray(inputs, float).reshape(-1, inputs.shape[-1])
        sizes = (inputs.shape[1], *hidden, outputs)
        random = np.random.default_rng(key.view(np.uint32))
        layers = [random.normal(0, (n + 1) ** -0.5, (n + 1) * m) for n, m in pairwise(sizes)]
        layers[-1][:] = 0
        deviation = np.where(inputs.std(axis=0) > 1e-5, inputs.std(axis=0), 1)
        weights, mean = np.concatenate(layers), inputs.mean(axis=0)
        return Network(np.float32(weights), sizes, np.float32(mean), np.float32(deviation))

    def __call__(self, inputs: Tensor) -> Tensor:
        """Map (..., inputs) to (..., outputs)."""
        shapes = list(pairwise(self.sizes))
        pieces = tf.split(self.weights, [size for n, m in shapes for size in (n * m, m)])
        x = tf.reshape((inputs - self.mean) / self.deviation, [-1, self.sizes[0]])
        for layer, shape in enumerate(shapes):
            x = tf.nn.leaky_relu(x, 0.01) if layer else x
            x = x @ tf.reshape(pieces[2 * layer], shape) + pieces[2 * layer + 1]
        return tf.reshape(x, [*inputs.shape[:-1], self.sizes[-1]])


def with_time(elapsed: Tensor, features: Tensor) -> Tensor:
    """Put t/T and roots of 1 - t/T, the shape of a boundary near maturity, before `features`."""
    root = tf.sqrt(tf.maximum(1 - elapsed, 0))
    clock = tf.stack([elapsed, root, tf.sqrt(root)], axis=-1)
    return tf.concat([tf.broadcast_to(clock, [*features.shape[:-1], 3]), features], axis=-1)


class Adam(NamedTuple):
    """Weights with Adam's running first and second moments of their gradient."""

    weights: Tensor
    first: Tensor
    second: Tensor

    @staticmethod
    def at(weights: np.ndarray) -> Adam:
        """Start from `weights`."""
        return Adam(weights, np.zeros_like(weights), np.zeros_like(weights))

    def descend(self, gradient: Tensor, rate: Tensor, step: Tensor, memory: Tensor) -> Adam:
        """Take step number `step`, counted from 1. `memory` is β₂."""
        first = 0.9 * self.first + 0.1 * gradient
        second = memory * self.second + (1 - memory) * gradient**2
        direction = first / (1 - 0.9**step) / (tf.sqrt(second / (1 - memory**step)) + 1e-9)
        return Adam(self.weights - rate * direction, first, second)
