"""Stochastic gradient ascent on the relaxed reward, with the hedge learning alongside."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from . import fuzzy
from ._defaults import Plan
from ._engine import Batch, Engine, sample
from ._graphs import FAR, Graphs
from ._hedge import Hedge
from ._network import Adam
from ._progress import progress_bar
from ._random import Stream, key
from ._tf import Tensor, compiled, tf

LOG_COLUMNS = 5  # relaxed reward, width, visits, lead over holding, lead over stopping at once


class _Schedule(NamedTuple):
    """One entry for each step of a block."""

    step: Tensor
    narrowing: Tensor
    impatience: Tensor
    rates: Tensor  # the boundary's and the hedge's, shape (2, steps)


def optimise(
    plan: Plan, graphs: Graphs, seed: int, label: str, learn: bool = True
) -> Iterator[tuple[int, np.ndarray, Hedge, np.ndarray]]:
    """After each block of steps, yield the step, the boundary's weights, the hedge and a log.

    With `learn=False` the rule stays fixed and sharp, and only the hedge learns.
    """
    recipe, engine, hedge = plan.recipe, plan.engine, None
    # Gradients shrink as the hedge improves, so Adam must forget their old size quickly.
    learners = [Adam.at(graphs.network.weights, 0.95 if recipe.control else 0.999)]
    if recipe.control:
        hedge = Hedge.new(engine, plan.pilot, key(seed, Stream.WEIGHTS, 1))
        learners.append(Adam.at(hedge.network.weights, 0.9))

    def simulate(first: int) -> Batch:
        block = key(seed, Stream.TRAIN, first)
        return sample(engine, plan.starts, block, plan.tilt, 1.0)._replace(points=None)

    # One thread simulates the next block of paths while this one learns from the last.
    with progress_bar(label, recipe.steps, bool(label)) as bar, ThreadPoolExecutor(1) as simulator:
        upcoming = simulator.submit(simulate, 0)
        for first in range(0, recipe.steps, plan.block):
            paths, count = upcoming.result(), min(plan.block, recipe.steps - first)
            if first + count < recipe.steps:
                upcoming = simulator.submit(simulate, first + count)
            schedule = _schedule(recipe, first + 1.0 + np.arange(plan.block), learn)
            learners, log = _steps(
                engine, graphs, hedge, learners, paths, plan.widths, schedule,
                recipe.batch, recipe.restart, np.array(count, np.int32),
            )  # fmt: skip
            if not all(np.isfinite(x).all() for x in (log, *(adam.weights for adam in learners))):
                raise ValueError(
                    f"The loss turned non-finite by step {first + count}. Check that the reward "
                    "stays finite, or lower the recipe's learning_rate or drift."
                )
            bar.update(count)
            trained = _using(hedge, learners[-1].weights)
            yield first + count, learners[0].weights, trained, log[:count]


def _schedule(recipe: Any, step: np.ndarray, learn: bool) -> _Schedule:
    done = np.minimum(step / recipe.steps, 1)
    cooling = recipe.decay + (1 - recipe.decay) * (1 + np.cos(np.pi * done)) / 2
    # The boundary starts slowly, because its gradient is noisy until the hedge has learned.
    warming = np.minimum(done / 0.15, 1) if recipe.control else 1
    rates = np.stack([learn * recipe.learning_rate * warming * cooling, 0.02 * cooling])
    impatience = recipe.impatience * np.maximum(1 - done / 0.8, 0) ** 2
    return _Schedule(step, recipe.shrink**done * (1 if learn else 1e-6), impatience, rates)


def _using(owner: Any, weights: Tensor) -> Any:
    """Graphs or a hedge, with other weights in its network."""
    return owner and owner._replace(network=owner.network._replace(weights=weights))


@compiled
def _steps(
    engine: Engine,
    graphs: Graphs,
    hedge: Hedge | None,
    learners: list[Adam],
    paths: Batch,
    widths: Tensor,
    schedule: _Schedule,
    size: int,
    restart: bool,
    count: Tensor,
) -> tuple[list[Adam], Tensor]:
    """Take `count` steps, each on `size` paths of its own."""
    block = schedule.step.shape[0]

    def share(x: Tensor, i: Tensor) -> Tensor:
        by_step = tf.reshape(x, [x.shape[0], block, x.shape[1] // block, *x.shape[2:]])
        return by_step[:, i][:, :size]

    def step(i: Tensor, learners: list[Adam], log: Tensor) -> tuple[Tensor, list[Adam], Tensor]:
        batch = tf.nest.map_structure(lambda x: x if x is None else share(x, i), paths)
        weights, width = [adam.weights for adam in learners], widths * schedule.narrowing[i]
        with tf.GradientTape() as tape:
            tape.watch(weights)
            networks = _using(graphs, weights[0]), _using(hedge, weights[-1])
            loss, report = _loss(engine, *networks, batch, width, schedule.impatience[i], restart)
        learners = [
            learners[j].descend(gradient, schedule.rates[j, i], schedule.step[i])
            for j, gradient in enumerate(tape.gradient(loss, weights))
        ]
        return i + 1, learners, tf.tensor_scatter_nd_update(log, [[i]], [report])

    start = 0, learners, tf.zeros([block, LOG_COLUMNS])
    return tf.while_loop(lambda i, *_: i < count, step, start)[1:]


def _loss(
    engine: Engine,
    graphs: Graphs,
    hedge: Hedge | None,
    batch: Batch,
    widths: Tensor,
    impatience: Tensor,
    restart: bool,
) -> tuple[Tensor, Tensor]:
    """A loss whose gradient is minus that of the relaxed reward, plus the hedge's error."""
    index = tf.range(engine.times.shape[0] - 1)[:, None]
    seen = tf.nest.map_structure(lambda x: x[:-1], batch.seen)
    reward = engine.discount[:, None] * batch.seen.reward
    distance = graphs.distance(index, seen)
    probability = fuzzy.stop_probability(distance, widths[:-1, None])
    probability *= tf.cast(engine.exercisable[:-1, None], tf.float32)
    gain, unit = tf.zeros_like(batch.ratio), tf.reduce_mean(tf.abs(reward)) + 1e-30
    if hedge:
        (gain, premium, size), unit = hedge(engine, index, seen, batch.noise), hedge.swing

    # R = Σ Z p b φ has ∂R/∂p = Z b (φ - C), so no gradient has to flow back through time.
    p, fixed_gain = tf.stop_gradient(probability), tf.stop_gradient(gain)
    going_on = fuzzy.continuation(p, reward, batch.ratio, fixed_gain)
    density = tf.math.cumprod(batch.ratio, axis=0, exclusive=True)
    budget = 1.0 if restart else fuzzy.budget(p)
    # While too few states stop, waiting is charged for, which draws the boundary back to the paths.
    stopping = tf.reduce_sum(p) / (tf.reduce_sum(tf.cast(distance < FAR, tf.float32)) + 1)
    charge = 20 * unit * tf.nn.relu(impatience - stopping)
    waiting_cost = charge * (graphs.elapsed[1:] - graphs.elapsed[:-1])[:, None]
    advantage = density * budget * (reward[:-1] - going_on + waiting_cost)
    loss = -tf.reduce_mean(tf.reduce_sum(advantage * probability, axis=0)) / unit
    if hedge:
        error = (going_on + fixed_gain - gain - premium - reward[:-1]) / size
        loss += tf.reduce_mean(tf.sqrt(1 + error**2))  # squared error, but calm about outliers

    relaxed = (p[0] * reward[0] + (1 - p[0]) * going_on[0])[::2]  # even paths start at the spot
    held = density[-1] * batch.ratio[-1] * reward[-1] - tf.reduce_sum(density * fixed_gain, axis=0)
    at_once = tf.where(engine.exercisable[0], reward[0], held)
    visits = tf.reduce_sum(tf.where((p > 0) & (p < 1), budget, 0.0), axis=0)
    report = relaxed, widths, visits, relaxed - held[::2], relaxed - at_once[::2]
    return loss, tf.stack([tf.reduce_mean(x) for x in report])
