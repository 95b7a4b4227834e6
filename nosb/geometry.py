"""Executable checks of the theorem that stopping regions are star-shaped.

Let the reward be e^(-rt) (η (h(x) - K))⁺ with h homogeneous of degree one. If the dynamics scale
linearly, r >= 0 and the European price is positive, then a ray that enters the stopping region
never leaves it: outward for a call (η = +1), toward the origin for a put (η = -1).
"""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from . import _checks as check
from . import reference
from ._engine import Batch, Engine, sample
from ._random import Stream, key
from ._tf import tf
from .boundary import Boundary
from .contracts import State
from .problem import Problem

__all__ = ["Check", "Ray", "Report", "check_star_shaped"]

_STATES, _REPEATS = 32, 32  # states at which the hypotheses are tried, and paths from each
_FACTORS = (0.25, 0.8, 1.25, 4.0)  # the values of γ that are tried
_ROUND_OFF = 1e-3  # relative, after a whole path in single precision
_POINTS = 1001  # on each ray


class Check(NamedTuple):
    """One line of a report. `passed` is None if it could not be checked."""

    name: str
    passed: bool | None
    detail: str


class Ray(NamedTuple):
    """A ray that enters the stopping region and leaves it again.

    Attributes:
        t: The exercise date.
        states: Points of the ray, in the order of travel, shape (points, columns).
        stops: Whether each is in the stopping region, shape (points,).
        inside: A state in the stopping region.
        outside: A state further on, which is not.
    """

    t: float
    states: np.ndarray
    stops: np.ndarray
    inside: np.ndarray
    outside: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `check_star_shaped` found. It prints as a table, also in a notebook.

    Attributes:
        hypotheses: Homogeneity, linear scaling, rate and European price, in that order.
        inequality: The proof's key inequality, on the solution's value function.
        conclusion: Whether the solution's regions are star-shaped along every ray tried.
        ray: The worst offending ray, or None.
        solution: The solution that was examined, or None.
    """

    hypotheses: tuple[Check, ...]
    inequality: Check
    conclusion: Check
    ray: Ray | None
    solution: Any

    @property
    def checks(self) -> tuple[Check, ...]:
        """Every line of the report."""
        return (*self.hypotheses, self.inequality, self.conclusion)

    @property
    def failures(self) -> list[str]:
        """The names of the checks that failed."""
        return [line.name for line in self.checks if line.passed is False]

    @property
    def hypotheses_hold(self) -> bool:
        """Whether the theorem applies, as far as sampling can tell."""
        return all(line.passed for line in self.hypotheses)

    @property
    def passed(self) -> bool:
        """Whether no check failed. Without a solution, that speaks of the hypotheses alone."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def _rows(self) -> list[tuple[str, str, str]]:
        words = {True: "holds", False: "FAILS", None: "not checked"}
        return [(line.name, words[line.passed], line.detail) for line in self.checks]

    def __repr__(self) -> str:
        lines = [f"{name:16}{word:13}{detail}" for name, word, detail in self._rows()]
        return "\n".join(textwrap.fill(line, 75, subsequent_indent=" " * 29) for line in lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left;padding:.2em .6em;vertical-align:top"'
        rows = (
            f'<tr><th scope="row" {left}>{name}</th>'
            f"<td {left}>{f'<strong>{word}</strong>' if word.isupper() else word}</td>"
            f"<td {left}>{escape(detail)}</td></tr>"
            for name, word, detail in self._rows()
        )
        return f"<table>{''.join(rows)}</table>"


def check_star_shaped(
    problem: Problem,
    solution: Any = None,
    *,
    dates: int = 12,
    reach: float = 100.0,
    tolerance: float = 1e-5,
    seed: int = 0,
) -> Report:
    """Check the star-shape theorem on a problem: hypotheses, key inequality and conclusion.

    A ray multiplies a state's prices and path functionals by γ > 0, and keeps its factors. The
    checks try rays through simulated states, so they can refute but never prove.

    Args:
        problem: Any problem, also with a model or a contract of your own.
        solution: The true solution: anything with `stops(t, state)` and, for the key inequality,
            `value_at(t, state)` discounted to time 0. A method `covers(t, state)` may say where
            it can be trusted. By default `reference.solve(problem)`; if there is no such solver,
            only the hypotheses are checked.
        dates: At most how many exercise dates to examine.
        reach: Rays run from γ = 1 / reach to γ = reach.
        tolerance: The solution's numerical error, as a fraction of the strike plus the value.
        seed: For the simulated states.

    Example:
        >>> from nosb import examples
        >>> check_star_shaped(examples.put()).passed
        True
        >>> check_star_shaped(examples.straddle()).failures
        ['homogeneity', 'star shape']
    """
    check.instance("problem", problem, Problem, "give a nosb.Problem")
    dates = check.count("dates", dates, 1, check.MAX_DATES)
    reach = check.number("reach", reach, 1, 1e12, above=True)
    tolerance = check.number("tolerance", tolerance, 0)
    if isinstance(solution, Boundary):
        remedy = "a graph has its shape by construction and proves nothing; give a true solution"
        raise check.refuse("solution", solution, remedy, TypeError)
    if solution is not None and not callable(getattr(solution, "stops", None)):
        raise check.refuse("solution", solution, "give it a method stops(t, state)", TypeError)
    if solution is None and reference.can_solve(problem):
        solution = reference.solve(problem)

    probe = _Probe(problem, check.seed(seed))
    homogeneity, side, strike = _homogeneity(probe)
    detail = f"r = {problem.model.rate:g}; the proof needs r ≥ 0 or K = 0"
    rate = Check("rate", problem.model.rate >= 0 or strike == 0, detail)
    hypotheses = homogeneity, _linear_scaling(probe), rate, _european_price(probe)

    early = problem.dates[:-1]
    times = early[np.unique(np.linspace(len(early) - 1, 0, min(dates, len(early))).astype(int))]
    scales = np.geomspace(1 / reach, reach, _POINTS)[::side]
    walks = [] if solution is None else _walks(probe, solution, times, scales)
    if not walks:
        why = "no solver: pass a solution" if solution is None else "no early date or usable ray"
        unchecked = Check("key inequality", None, why), Check("star shape", None, why)
        return Report(hypotheses, *unchecked, None, solution)
    inequality = _key_inequality(walks, side, strike, problem.model.rate, tolerance)
    return Report(hypotheses, inequality, *_conclusion(walks, strike, tolerance), solution)


class _Probe:
    """The problem's own reward and dynamics, at states that its paths visit."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.engine = problem, Engine.of(problem, 1)
        self.key = key(seed, Stream.SIMULATE)
        visited = self.run(np.repeat(self.engine.start(), _STATES, axis=0)).states()
        self.states = visited[-1, ::_REPEATS].astype(float)
        self.key = key(seed, Stream.SIMULATE, 1)

    def run(self, starts: np.ndarray, drift: float = 0.0) -> Batch:
        """Several paths from each start, driven by the same noise at every call."""
        tilt = np.array(self.problem.model.tilt(np.asarray(drift)), float)
        return sample(self.engine, np.repeat(np.float32(starts), _REPEATS, 0), self.key, tilt, 1.0)

    def scaled(self, states: np.ndarray, factor: Any) -> np.ndarray:
        columns = np.arange(states.shape[-1]) - self.engine.assets
        return states * np.where((columns >= 0) & (columns < self.engine.factors), 1.0, factor)

    def payoff(self, t: float, states: np.ndarray) -> np.ndarray:
        parts = np.split(states, np.cumsum([self.engine.assets, self.engine.factors]), axis=1)
        now = State(*(tf.constant(x, tf.float32) for x in (t, *parts)))
        return np.asarray(self.problem.contract.reward(now), float)


def _show(state: np.ndarray) -> str:
    numbers = [f"{x:.4g}" for x in state]
    text = ", ".join(numbers if len(numbers) <= 5 else [*numbers[:3], "...", numbers[-1]])
    return text if len(numbers) == 1 else f"({text})"


def _homogeneity(probe: _Probe) -> tuple[Check, int, float]:
    """Try the form (η (h - K))⁺ for either η. Also return the η and the K that fit."""
    problem = probe.problem
    states = np.vstack([probe.scaled(probe.states, g) for g in (1, *_FACTORS, 0.01, 100)])
    times = problem.dates[[0, len(problem.dates) // 2, -1]]

    def payoffs(factor: float) -> np.ndarray:
        return np.concatenate([probe.payoff(t, probe.scaled(states, factor)) for t in times])

    here, moved = payoffs(1), {factor: payoffs(factor) for factor in _FACTORS}
    paying = np.flatnonzero(here != 0)
    declared = getattr(problem.contract, "side", -1)
    if not len(paying):
        return Check("homogeneity", None, "no state tried has a reward"), declared, 0.0

    findings = []
    for side in (declared, -declared):
        # A payoff of this form is affine along a ray, so two points give its strike.
        factor = 1.25**side
        intercepts = (moved[factor] - factor * here)[paying] / (side * (factor - 1))
        strike = float(np.median(intercepts))
        if strike < _ROUND_OFF * np.median(np.abs(probe.states[:, 0])):
            strike = 0.0
        strike = float(getattr(problem.contract, "strike", strike))
        size = np.abs(np.tile(states[:, 0], len(times))) + np.abs(here) + strike
        signal = strike + side * here  # h, wherever the payoff is positive
        expected = np.array([np.maximum(side * (g * signal - strike), 0) for g in _FACTORS])
        found = np.array(list(moved.values()))
        errors = (here != 0) * np.abs(found - expected) / size
        if errors.max() <= _ROUND_OFF:
            detail = f"the payoff is (η (h - K))⁺ with η = {side:+d}, K = {strike:.4g}"
            return Check("homogeneity", True, detail), side, strike
        row, column = np.argwhere(errors > _ROUND_OFF)[0]
        detail = (
            f"at {_FACTORS[row]:g} × {_show(states[column % len(states)])} the payoff is "
            f"{found[row, column]:.4g}, but (η (h - K))⁺ with η = {side:+d} gives "
            f"{expected[row, column]:.4g}; η = {-side:+d} fails too"
        )
        findings.append((Check("homogeneity", False, detail), side, strike))
    return findings[0]


def _linear_scaling(probe: _Probe) -> Check:
    """Paths from γx must be γ times the paths from x: more than the theorem needs, but simpler."""
    paths = probe.run(probe.states).states()
    for factor in _FACTORS:
        expected = probe.scaled(paths, factor)
        found = probe.run(probe.scaled(probe.states, factor)).states()
        size = np.abs(expected) + np.abs(expected).mean(axis=(0, 1))
        wrong = np.argwhere(~(np.abs(found - expected) <= _ROUND_OFF * size))
        if len(wrong):
            at = tuple(wrong[0][:2])
            detail = f"with γ = {factor:g} a path reaches {_show(found[at])}"
            return Check("linear scaling", False, f"{detail}, not {_show(expected[at])}")
    return Check("linear scaling", True, "paths from γx are γ times the paths from x")


def _european_price(probe: _Probe) -> Check:
    """A drift changes how likely a path is, not whether it is possible; so steer into the money."""
    states = np.vstack([probe.states[::2], probe.scaled(probe.states[1::2], 2.0)])
    pays = np.zeros(len(states), bool)
    for drift in np.array([0, 3, -3, 30, -30, 300, -300]) / probe.problem.maturity**0.5:
        rewards = probe.run(states, drift).seen.reward[-1].reshape(len(states), -1)
        if (rewards < 0).any():
            return Check("European price", False, "the reward at maturity can be negative")
        pays |= (rewards > 0).any(axis=1)
        if pays.all():
            return Check("European price", True, f"positive from each of {len(states)} states")
    detail = f"no path from {_show(states[~pays][0])} ends with a reward"
    return Check("European price", False, detail)


class _Walk(NamedTuple):
    """A solution along one ray at one date, in the order of travel. Money is discounted."""

    t: float
    scales: np.ndarray
    states: np.ndarray
    stops: np.ndarray
    rewards: np.ndarray
    values: np.ndarray | None


def _walks(probe: _Probe, solution: Any, times: np.ndarray, scales: np.ndarray) -> list[_Walk]:
    start = probe.engine.start().astype(float)
    origins = start if start.shape[1] == 1 else np.vstack([start, probe.states])
    rays = probe.scaled(origins[:, None], scales[:, None])
    states = rays.reshape(-1, rays.shape[-1])

    def ask(method: str, t: float) -> Any:
        if not hasattr(solution, method):
            return None
        answer = np.asarray(getattr(solution, method)(t, states))
        if answer.shape != states.shape[:1]:
            raise check.refuse(f"solution.{method}(...).shape", answer.shape, "return (paths,)")
        return answer.reshape(rays.shape[:2])

    walks = []
    for t in times.tolist():
        stops, values, covers = ask("stops", t), ask("value_at", t), ask("covers", t)
        rewards = np.exp(-probe.problem.model.rate * t) * probe.payoff(t, states)
        for i, reward in enumerate(rewards.reshape(rays.shape[:2])):
            kept = np.ones(len(scales), bool) if covers is None else covers[i].astype(bool)
            if kept.sum() > 1:
                value = None if values is None else values[i, kept]
                stop = stops[i, kept].astype(bool)
                walks.append(_Walk(t, scales[kept], rays[i, kept], stop, reward[kept], value))
    return walks


def _key_inequality(
    walks: list[_Walk], side: int, strike: float, rate: float, tolerance: float
) -> Check:
    """v(γx) <= γ v(x) + |1 - γ| K e^(-rt) says that (v + η K e^(-rt)) / γ falls along the way."""
    worst, detail = tolerance, ""
    for walk in walks:
        if walk.values is None:
            return Check("key inequality", None, "the solution has no value_at(t, state)")
        falling = (walk.values + side * strike * np.exp(-rate * walk.t)) / walk.scales
        excess = walk.scales * (falling - np.minimum.accumulate(falling))
        size = strike + np.abs(walk.values) + np.abs(walk.states[:, 0])
        at = int(np.argmax(excess / size))
        if not excess[at] / size[at] <= worst:
            worst = excess[at] / size[at]
            detail = f"at t = {walk.t:.4g} the value at {_show(walk.states[at])}"
            detail += f" exceeds the bound by {excess[at]:.3g}"
    return Check("key inequality", not detail, detail or "for every pair of points on a ray")


def _conclusion(walks: list[_Walk], strike: float, tolerance: float) -> tuple[Check, Ray | None]:
    """Look for a point, past one in the region, where waiting is better beyond numerical error."""
    worst, ray = tolerance, None
    for walk in walks:
        left = np.logical_or.accumulate(walk.stops) & ~walk.stops
        premium = np.full(len(left), np.inf)
        if walk.values is not None:
            premium = (walk.values - walk.rewards) / (strike + np.abs(walk.values) + 1e-300)
        at = int(np.argmax(np.where(left, premium, -np.inf)))
        if left[at] and premium[at] > worst:
            inside = walk.states[np.flatnonzero(walk.stops[:at])[-1]]
            worst, ray = premium[at], Ray(walk.t, walk.states, walk.stops, inside, walk.states[at])
    if ray is None:
        entering = sum(walk.stops.any() for walk in walks)
        detail = f"{entering} of {len(walks)} rays enter the region, and none leaves it"
        return Check("star shape", True, detail), None
    detail = f"at t = {ray.t:.4g} one stops at {_show(ray.inside)} but not at {_show(ray.outside)}"
    return Check("star shape", False, detail), ray
