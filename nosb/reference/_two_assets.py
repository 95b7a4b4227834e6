"""Backward induction for two correlated assets, on a grid of their Brownian motions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import convolve1d

from nosb.problem import Problem
from nosb.reference._one_asset import gaussian_kernel
from nosb.reference._solution import InterpolatedSolution
from nosb.reference._terms import Rule, parts, payoff

CONTRACTS = ("MaxCall", "MinPut", "BasketPut", "GeometricBasketPut")
_NODES_PER_DEVIATION = 26  # of a Brownian motion at maturity

# Given a time index and the gain from stopping at each node: the share of its cell that stops.
_Decide = Callable[[int, np.ndarray], np.ndarray]


class _Grid:
    """Two independent Brownian motions, so that a step is one convolution along each axis."""

    def __init__(self, problem: Problem) -> None:
        model, _ = parts(problem)
        self.problem, self.times = problem, np.asarray(problem.times, float)
        self.spot, self.rate = np.asarray(model.spot, float), model.rate
        self.drift = model.rate - model.dividend - model.vol**2 / 2
        self.top_vol = float(np.max(model.vol))
        rho = model.correlation_matrix[0, 1]
        # A kink along a row of nodes makes the same error at each of them. Turning the grid
        # by an irrational slope makes these errors cancel.
        angles = np.arctan((5**0.5 - 1) / 2) + np.array([0, np.arccos(np.clip(rho, -1, 1))])
        self.loadings = model.vol * np.array([np.cos(angles), np.sin(angles)])  # (motions, assets)
        self.spacing = problem.maturity**0.5 / _NODES_PER_DEVIATION
        self.centre = int(self.reach(problem.maturity, 7) / self.spacing)
        self.axis = self.spacing * np.arange(-self.centre, self.centre + 1)
        self.motions = np.stack(np.meshgrid(self.axis, self.axis, indexing="ij"), axis=-1)

    def reach(self, time: float, deviations: float) -> float:
        """How far the motions matter after some time, for a payoff that grows like a price."""
        return deviations * time**0.5 + self.top_vol * time

    def prices(self, index: int, motions: np.ndarray) -> np.ndarray:
        return self.spot * np.exp(self.drift * self.times[index] + motions @ self.loadings)

    def induct(self, decide: _Decide) -> float:
        """Return the value at the spot."""
        waiting = np.zeros(self.motions.shape[:2])
        for index in range(len(self.times) - 1, -1, -1):
            reward = payoff(self.problem.contract, self.prices(index, self.motions))
            gain = np.exp(-self.rate * self.times[index]) * reward - waiting
            share = decide(index, gain) if index < len(self.times) - 1 else 1.0
            value = waiting + self.problem.exercisable[index] * share * gain
            if index > 0:
                step = self.times[index] - self.times[index - 1]
                kernel = gaussian_kernel(step**0.5 / self.spacing, self.top_vol * self.spacing)
                waiting = convolve1d(value, kernel, axis=0, mode="nearest")
                waiting = convolve1d(waiting, kernel, axis=1, mode="nearest")
        return float(value[self.centre, self.centre])


class TwoAssetSolution(InterpolatedSolution):
    """The optimal rule for a contract on two assets."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, columns=2)
        self._grid = _Grid(problem)
        self._waiting: dict[int, np.ndarray] = {}
        self.value = self._grid.induct(self._decide)

    def _decide(self, index: int, gain: np.ndarray) -> np.ndarray:
        reward = self._reward(index, self._grid.prices(index, self._grid.motions))
        self._waiting[index] = (reward - gain).astype(np.float32)
        return gain > 0

    def _locate(self, index: int, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest motions, and their prices, that the edge of the grid has not disturbed."""
        grid = self._grid
        moves = np.log(state / grid.spot) - grid.drift * self._times[index]
        limit = grid.axis[-1] - grid.reach(self._times[-1] - self._times[index], 3.5)
        motions = (moves @ np.linalg.pinv(grid.loadings, rcond=1e-7)).clip(-limit, limit)
        return motions, grid.prices(index, motions)

    def _reward_and_waiting(self, index: int, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        motions, nearest = self._locate(index, state)
        spline = RectBivariateSpline(self._grid.axis, self._grid.axis, self._waiting[index])
        return self._reward(index, nearest), spline.ev(*motions.T)

    def _covers(self, index: int, state: np.ndarray) -> np.ndarray:
        return np.all(np.abs(self._locate(index, state)[1] / state - 1) < 1e-4, axis=1)


def rule_value(problem: Problem, rule: Rule) -> float:
    """The value of any rule on two assets."""
    grid = _Grid(problem)
    radius = np.linalg.norm(grid.motions, axis=-1)

    def decide(index: int, gain: np.ndarray) -> np.ndarray:
        t, stop = float(grid.times[index]), np.zeros(gain.shape, bool)
        if problem.exercisable[index]:
            reached = radius <= grid.reach(t, 6.5)  # the rule is slow, and matters only here
            stop[reached] = rule.stops(t, grid.prices(index, grid.motions[reached]))
        return stop

    return grid.induct(decide)
