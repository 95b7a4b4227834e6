"""Training: stochastic gradient ascent on the relaxed reward."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from . import _checks as check
from . import fuzzy
from ._defaults import Plan, plan
from ._engine import Batch, Engine, sample
from ._graphs import Graphs
from ._hedge import Hedge
from ._network import Adam
from ._progress import progress_bar
from ._random import Stream, key
from ._tf import Tensor, compiled, tf
from .boundary import Boundary, History, _Coordinates
from .estimate import Estimate
from .problem import Problem
from .recipe import Recipe

TUNE = dict(hlr=0.01, b2=0.99, warm=0.05)


class TrainingWarning(UserWarning):
    """Training has reason to doubt its result."""


def train(
    problem: Problem,
    *,
    seed: int = 0,
    recipe: Recipe | None = None,
    progress: bool = True,
    watch: Callable[[int, Boundary], object] | None = None,
) -> Boundary:
    """Learn the stopping boundary of `problem`.

    Args:
        problem: What to solve.
        seed: The same seed gives the same boundary on the same machine.
        recipe: The settings; by default they are chosen from the problem.
        progress: Whether to show a progress bar.
        watch: Called with the step and the boundary so far, up to 21 times.

    Warns:
        TrainingWarning: If no path visited the band, or a trivial rule does better.
    """
    check.instance("problem", problem, Problem, "give a nosb.Problem")
    recipe = Recipe() if recipe is None else recipe
    check.instance("recipe", recipe, Recipe, "give nosb.Recipe(...) or nosb.Recipe.paper()")
    seed = check.seed(seed)
    chosen = plan(problem, recipe, seed)
    recipe, engine = chosen.recipe, chosen.engine
    start = np.reshape(np.log(recipe.start) if chosen.logarithmic else recipe.start, (1, -1))
    boundary = Boundary(
        problem, problem.region, problem.maturity, recipe, History(), _Coordinates.of(engine),
        chosen.network, np.zeros(1), start, chosen.scale, chosen.logarithmic,
        bool(chosen.pilot.seen.reward.min() >= 0),
    )  # fmt: skip

    past, logs, hedge = {0: chosen.network.weights}, [np.zeros((0, 5))], None
    if watch:
        watch(0, boundary)
    label, steps = "Training" if progress else "", recipe.steps or 0
    for step, weights, hedge, log in _optimise(chosen, boundary, seed, label):  # noqa: B007
        logs.append(log)
        if step >= len(past) * steps / 20:
            past[step] = weights
            boundary = boundary._with_weights(weights)
            if watch:
                watch(step, boundary)

    reward, width, visits, *margins = np.concatenate(logs).T
    _report_doubts(chosen, visits, margins)
    return dataclasses.replace(
        boundary,
        history=History(np.arange(1, steps + 1), reward, width, visits),
        _past=past,
        _hedges={engine.fingerprint(): hedge} if hedge else {},
    )


def _hedge_for(problem: Problem, boundary: Boundary, progress: bool) -> Hedge:
    """The hedge of this rule on this problem: from training, or fitted now on paths of its own."""
    engine, known = boundary._engine(problem), boundary._hedges
    fingerprint = engine.fingerprint()
    if fingerprint not in known:
        recipe = Recipe(steps=400, cutoff=boundary.recipe.cutoff)
        chosen = plan(problem, recipe, 0, engine)
        *_, (_, _, hedge, _) = _optimise(chosen, boundary, 0, "Hedging" if progress else "", False)
        for stale in list(known)[1:]:
            del known[stale]
        known[fingerprint] = hedge
    return known[fingerprint]


class _Schedule(NamedTuple):
    """One entry for each step of a block."""

    step: Tensor
    narrowing: Tensor
    boundary_rate: Tensor
    hedge_rate: Tensor
    memory: Tensor  # Adam's β₂, the same for all


def _optimise(
    chosen: Plan, boundary: Boundary, seed: int, label: str, learn: bool = True
) -> Iterator[tuple[int, np.ndarray, Hedge, np.ndarray]]:
    """After each block, yield the step, the boundary's weights, the hedge and the block's log."""
    recipe, engine, steps = chosen.recipe, chosen.engine, chosen.recipe.steps or 0
    graphs, hedge = boundary._graphs(engine.times), None
    learners = [Adam.at(graphs.network.weights)]
    if recipe.control:
        hedge = Hedge.new(engine, chosen.pilot, key(seed, Stream.WEIGHTS, 1))
        learners.append(Adam.at(hedge.network.weights))
    memory = 0.999 if recipe.follow_paper else TUNE["b2"]

    def simulate(first: int) -> Batch:
        block = key(seed, Stream.TRAIN, first)
        return sample(engine, chosen.starts, block, chosen.tilt, 1.0)._replace(points=None)

    # One thread simulates the next block of paths while this one learns from the last.
    with progress_bar(label, steps, bool(label)) as bar, ThreadPoolExecutor(1) as simulator:
        upcoming = simulator.submit(simulate, 0)
        for first in range(0, steps, chosen.block):
            paths, upcoming = upcoming.result(), simulator.submit(simulate, first + chosen.block)
            count, step = min(chosen.block, steps - first), first + 1.0 + np.arange(chosen.block)
            done = np.minimum(step / steps, 1)
            cooling = recipe.decay + (1 - recipe.decay) * (1 + np.cos(np.pi * done)) / 2
            # The boundary waits a little for the hedge, whose absence makes its gradient noisy.
            rate = recipe.learning_rate * np.minimum(done / TUNE["warm"] if hedge else 1, 1) * learn
            narrowing = recipe.shrink**done if learn else np.full(chosen.block, 1e-6)
            schedule = _Schedule(step, narrowing, rate * cooling, TUNE["hlr"] * cooling, memory)
            learners, log = _steps(
                engine, graphs, hedge, learners, paths, chosen.widths,
                schedule, recipe.batch, np.array(count, np.int32),
            )  # fmt: skip
            if not all(np.isfinite(x).all() for x in (log, *(adam.weights for adam in learners))):
                raise ValueError(
                    f"The loss turned non-finite by step {first + count}. Check that the reward "
                    "stays finite, or lower the recipe's learning_rate or drift."
                )
            bar.update(count)
            yield first + count, learners[0].weights, _using(hedge, learners[-1].weights), log[:count]


def _using(owner: Tensor, weights: Tensor) -> Tensor:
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
    count: Tensor,
) -> tuple[list[Adam], Tensor]:
    """Take `count` steps, each on `size` paths of its own."""
    block = schedule.step.shape[0]

    def share(x: Tensor, i: Tensor) -> Tensor:
        by_step = tf.reshape(x, [x.shape[0], block, x.shape[1] // block, *x.shape[2:]])
        return by_step[:, i][:, :size]

    def step(i: Tensor, learners: list[Adam], log: Tensor) -> tuple[Tensor, list[Adam], Tensor]:
        batch = tf.nest.map_structure(lambda x: x if x is None else share(x, i), paths)
        weights = [adam.weights for adam in learners]
        with tf.GradientTape() as tape:
            tape.watch(weights)
            loss, report = _loss(
                engine, _using(graphs, weights[0]), _using(hedge, weights[-1]),
                batch, widths * schedule.narrowing[i],
            )  # fmt: skip
        rates = schedule.boundary_rate[i], schedule.hedge_rate[i]
        learners = [
            adam.descend(gradient, rate, schedule.step[i], schedule.memory)
            for adam, gradient, rate in zip(learners, tape.gradient(loss, weights), rates, strict=False)
        ]
        return i + 1, learners, tf.tensor_scatter_nd_update(log, [[i]], [report])

    return tf.while_loop(lambda i, *_: i < count, step, (0, learners, tf.zeros([block, 5])))[1:]


def _loss(
    engine: Engine, graphs: Graphs, hedge: Hedge | None, batch: Batch, widths: Tensor
) -> tuple[Tensor, Tensor]:
    """A loss whose gradient is minus that of the relaxed reward, plus the hedge's error."""
    index = tf.range(engine.times.shape[0] - 1)[:, None]
    seen = tf.nest.map_structure(lambda x: x[:-1], batch.seen)
    reward = engine.discount[:, None] * batch.seen.reward
    probability = graphs.probability(index, seen, widths[:-1, None])
    probability *= tf.cast(engine.exercisable[:-1, None], tf.float32)
    gain, premium, size = hedge(engine, index, seen, batch.noise) if hedge else (0 * batch.ratio,) * 3

    # R = Σ p b φ has ∂R/∂p = b (φ - C), so no gradient has to flow back through time.
    p, fixed_gain = tf.stop_gradient(probability), tf.stop_gradient(gain)
    going_on = fuzzy.continuation(p, reward, batch.ratio, fixed_gain)
    density = tf.math.cumprod(batch.ratio, axis=0, exclusive=True)
    advantage = density * fuzzy.budget(p) * (reward[:-1] - going_on)
    unit = tf.reduce_mean(tf.abs(reward)) + 1e-30 if hedge is None else hedge.swing
    loss = -tf.reduce_mean(tf.reduce_sum(advantage * probability, axis=0)) / unit
    if hedge:
        error = (going_on + fixed_gain - gain - premium - reward[:-1]) / size
        loss += tf.reduce_mean(tf.sqrt(1 + error**2))  # squared error, but calm about outliers

    from_spot = (p[0] * reward[0] + (1 - p[0]) * going_on[0])[::2]
    held = density[-1] * batch.ratio[-1] * reward[-1] - tf.reduce_sum(density * fixed_gain, axis=0)
    at_once = tf.where(engine.exercisable[0], reward[0], held)
    visits = tf.reduce_sum(tf.where((p > 0) & (p < 1), fuzzy.budget(p), 0.0), axis=0)
    report = from_spot, widths, visits, from_spot - held[::2], from_spot - at_once[::2]
    return loss, tf.stack([tf.reduce_mean(x) for x in report])


def _report_doubts(chosen: Plan, visits: np.ndarray, margins: list[np.ndarray]) -> None:
    """Warn if the boundary cannot have learned, or ends up worse than a rule with no boundary."""
    rewards, doubt = chosen.pilot.seen.reward, None
    if len(visits) == 0 or not chosen.engine.exercisable[:-1].any() or not rewards.any():
        return
    size = np.abs(rewards[:, ::2]).mean()
    for rival, margin in zip(("holding to maturity", "stopping at once"), margins, strict=True):
        lead = Estimate.of(margin[-max(10, len(margin) // 10) :])
        if lead.value + 5 * lead.stderr < -0.005 * size:
            doubt = (
                f"The relaxed rule earns {-lead.value:.3g} less than {rival}. Check the "
                "contract's side and level, or try more steps or a narrower width."
            )
    if visits.sum() * (chosen.recipe.batch or 0) < 10:
        doubt = (
            "Almost no path visited the fuzzy band, so the boundary has not learned. Give the "
            "recipe a start among the levels that paths reach, a larger spread, or a drift."
        )
    if doubt:
        warnings.warn(doubt, TrainingWarning, stacklevel=3)
