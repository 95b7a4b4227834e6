"""Simulated paths as NumPy arrays, for looking at and for comparing rules."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks as check
from ._engine import Engine, sample
from ._random import Stream, key
from .problem import Problem
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class Paths:
    """Paths of one problem. The axes are always (times, paths, columns).

    Attributes:
        times: 0 and the exercise dates, shape (times,).
        exercisable: Whether one may stop at each time.
        states: Prices, factors, then path functionals, shape (times, paths, columns).
        rewards: The discounted rewards φ, shape (times, paths).
        levels: The levels α, shape (times, paths).
        latents: The latent states Ξ, shape (times, paths, k).
        weights: The Girsanov densities Z, shape (times, paths); ones without a drift.
    """

    times: np.ndarray
    exercisable: np.ndarray
    states: np.ndarray
    rewards: np.ndarray
    levels: np.ndarray
    latents: np.ndarray
    weights: np.ndarray

    def stopping_index(self, rule: Any) -> np.ndarray:
        """Where in `times` each path stops, under any rule with a method `stops(t, state)`."""
        index = np.full(self.rewards.shape[1], len(self.times) - 1)
        for k in np.flatnonzero(self.exercisable[:-1])[::-1]:
            index[np.asarray(rule.stops(self.times[k], self.states[k]), dtype=bool)] = k
        return index

    def payoffs(self, rule: Any) -> np.ndarray:
        """The weighted, discounted reward that each path collects under `rule`, shape (paths,)."""
        at = self.stopping_index(rule), np.arange(self.rewards.shape[1])
        return self.weights[at].astype(float) * self.rewards[at]


def simulate(
    problem: Problem, paths: int, *, seed: int = 0, drift: Any = None, spread: float = 0.0
) -> Paths:
    """Simulate paths that are independent of those used by `train` and `price`.

    Args:
        problem: What to simulate.
        paths: How many paths.
        seed: The same seed gives the same paths.
        drift: The paper's λ, one number or one for each asset. Positive values push prices down.
        spread: If positive, randomise the starting states as training does; see `Recipe`.
    """
    check.instance("problem", problem, Problem, "give a nosb.Problem")
    size = len(problem.times) * (2 * np.size(problem.model.start) + 6)
    paths = check.count("paths", paths, 1, int(check.MAX_STORED_NUMBERS // size))
    seed, spread = check.seed(seed), check.number("spread", spread, 0)
    engine, tilt = Engine.of(problem, Recipe.cutoff), _tilt(problem, drift)
    starts = _starting_states(engine, paths, spread, key(seed, Stream.SIMULATE, 1))
    batch = sample(engine, starts, key(seed, Stream.SIMULATE), tilt, 1.0)
    weights = np.cumprod(np.vstack([np.ones(paths, np.float32), batch.ratio]), axis=0)
    rewards = engine.discount[:, None].astype(np.float32) * batch.seen.reward
    return Paths(
        engine.times, engine.exercisable, batch.states(),
        rewards, batch.seen.level, batch.seen.latent, weights,
    )  # fmt: skip


def _tilt(problem: Problem, drift: Any) -> np.ndarray:
    """The drift of each independent noise, from the paper's λ."""
    drift = check.per_asset("drift", 0.0 if drift is None else drift, problem.assets)
    return np.array(problem.model.tilt(np.asarray(drift)), dtype=float)


def _starting_states(engine: Engine, paths: int, spread: float, block: np.ndarray) -> np.ndarray:
    """Even rows start at the problem's own state, odd rows where a wilder path passed.

    States that paths have passed are valid under any model, whatever its columns mean.
    """
    starts = np.repeat(engine.start(), paths, axis=0)
    if spread:
        scouts = sample(engine, starts, block, np.zeros(engine.noises), spread)
        moments = np.random.default_rng(block.view(np.uint32)).integers(0, len(engine.times), paths)
        at = moments, np.arange(paths)
        passed = scouts.states()[at]
        usable = scouts.seen.live[at] & np.isfinite(passed).all(axis=1)
        usable[::2] = False
        starts[usable] = passed[usable]
    return starts
