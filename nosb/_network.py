"""A small perceptron, kept as one flat vector of weights, and Adam."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ._tf import Tensor, tf

CLOCK = 3  # inputs that describe the time


def weight_shapes(sizes: tuple[int, ...]) -> list[tuple[int, int]]:
    """Each layer's matrix and biases in turn, then the shortcut from inputs to outputs."""
    return [shape for n, m in pairwise(sizes) for shape in ((n, m), (1, m))] + [
        (sizes[0], sizes[-1])
    ]


class Network(NamedTuple):
    """mix[0] × leaky-ReLU layers + mix[1] × a linear shortcut, both on whitened inputs."""

    weights: Tensor
    sizes: tuple[int, ...]  # inputs, hidden layers, outputs
    mean: Tensor
    whitening: Tensor
    mix: tuple[float, float | None]  # None leaves the shortcut out

    @staticmethod
    def new(
        inputs: np.ndarray,
        hidden: tuple[int, ...],
        outputs: int,
        key: np.ndarray,
        mix: tuple[float, float | None] = (1.0, None),
        whiten: bool = True,
    ) -> Network:
        """A network that returns zero, scaled to sample `inputs` of shape (..., columns)."""
        inputs = np.asarray(inputs, float).reshape(-1, inputs.shape[-1])
        sizes = (inputs.shape[1], *hidden, outputs)
        random = np.random.default_rng(key.view(np.uint32))
        layers = [random.normal(0, (n + 1) ** -0.5, (n + 1) * m) for n, m in pairwise(sizes)]
        weights = np.concatenate([*layers[:-1], 0 * layers[-1], np.zeros(sizes[0] * outputs)])

        mean, deviation = inputs.mean(axis=0), inputs.std(axis=0)
        whitening = np.diag(1 / np.where(deviation > 1e-5, deviation, np.inf))
        if whiten:  # t and √(T - t), say, are nearly collinear, which slows gradient descent
            standard = (inputs - mean) @ whitening
            values, vectors = np.linalg.eigh(standard.T @ standard / len(standard))
            whitening = whitening @ (vectors / np.sqrt(values + 0.05)) @ vectors.T
        return Network(np.float32(weights), sizes, np.float32(mean), np.float32(whitening), mix)

    def __call__(self, inputs: Tensor) -> Tensor:
        """Map (..., inputs) to (..., outputs)."""
        shapes = weight_shapes(self.sizes)
        pieces = tf.split(self.weights, [n * m for n, m in shapes])
        first, bias, *layers, shortcut = map(tf.reshape, pieces, shapes)
        centred = tf.reshape(inputs - self.mean, [-1, self.sizes[0]])
        x = centred @ (self.whitening @ first) + bias
        for matrix, bias in zip(layers[::2], layers[1::2], strict=True):
            x = tf.nn.leaky_relu(x, 0.01) @ matrix + bias
        x *= self.mix[0]
        if self.mix[1] is not None:
            x += centred @ (self.mix[1] * self.whitening @ shortcut)
        return tf.reshape(x, [*inputs.shape[:-1], self.sizes[-1]])


def with_time(elapsed: Tensor, features: Tensor) -> Tensor:
    """Put t/T and roots of 1 - t/T, the shape of a boundary near maturity, before `features`."""
    root = tf.sqrt(tf.maximum(1 - elapsed, 0))
    clock = tf.stack([elapsed, root, tf.sqrt(root)], axis=-1)
    return tf.concat([tf.broadcast_to(clock, [*features.shape[:-1], CLOCK]), features], axis=-1)


class Adam(NamedTuple):
    """Weights with Adam's running first and second moments of their gradient."""

    weights: Tensor
    first: Tensor
    second: Tensor
    memory: Tensor  # β₂

    @staticmethod
    def at(weights: np.ndarray, memory: float) -> Adam:
        """Start from `weights`."""
        return Adam(weights, np.zeros_like(weights), np.zeros_like(weights), memory)

    def descend(self, gradient: Tensor, rate: Tensor, step: Tensor) -> Adam:
        """Take step number `step`, counted from 1."""
        first = 0.9 * self.first + 0.1 * gradient
        second = self.memory * self.second + (1 - self.memory) * gradient**2
        direction = first / (1 - 0.9**step) / (tf.sqrt(second / (1 - self.memory**step)) + 1e-9)
        return Adam(self.weights - rate * direction, first, second, self.memory)
