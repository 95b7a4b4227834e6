"""A stopping boundary: the level f(t, ξ), and the rule that it defines."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from . import _checks as check
from ._engine import Engine, Observation
from ._graphs import FAR, Graphs
from ._hedge import Hedge
from ._network import CLOCK, Network
from ._tf import tf
from .contracts import Region
from .fuzzy import stop_probability
from .problem import Problem
from .recipe import Recipe
from .simulation import Paths, simulate


class History(NamedTuple):
    """What training saw at each step.

    Attributes:
        step: 1, 2, ...
        reward: The mean relaxed reward of the paths from the spot. It is not a price.
        width: The band's mean half-width: in units of the level if the recipe has a `width`,
            otherwise as a fraction of the level where levels are positive.
        visits: The mean number of dates that a path spends in the band, weighted by its budget
            unless the recipe restarts it.
    """

    step: np.ndarray = np.zeros(0, int)
    reward: np.ndarray = np.zeros(0)
    width: np.ndarray = np.zeros(0)
    visits: np.ndarray = np.zeros(0)


class _Coordinates(NamedTuple):
    """What a problem must share with a boundary for the boundary to make sense there."""

    contract: str
    assets: int
    factors: int
    columns: int
    ranks: int

    @staticmethod
    def of(engine: Engine) -> _Coordinates:
        name, columns = type(engine.contract).__name__, engine.start().shape[1]
        return _Coordinates(name, engine.assets, engine.factors, columns, engine.ranks)


@dataclass(frozen=True, eq=False, repr=False)
class Boundary:
    """A stopping boundary, from `train`, `load` or `Boundary.from_levels`.

    Attributes:
        problem: The problem it was made for. None after `load`, if that problem has a model or
            contract of your own and you did not pass it.
        region: The graphs' sides, and how they combine.
        maturity: T.
        recipe: The settings it was trained with, with the automatic choices filled in.
        history: What training saw at each step.
    """

    problem: Problem | None
    region: Region
    maturity: float
    recipe: Recipe
    history: History
    _coordinates: _Coordinates
    _network: Network
    _knots: np.ndarray  # the times between which `_centre` is interpolated
    _centre: np.ndarray  # shape (knots, graphs)
    _scale: float
    _logarithmic: bool
    _skips_zero: bool
    _past: dict[int, np.ndarray] = field(default_factory=dict)  # weights by training step
    _hedges: dict[str, Hedge] = field(default_factory=dict)  # by the problem's fingerprint

    @staticmethod
    def from_levels(problem: Problem, levels: Any) -> Boundary:
        """A boundary drawn by hand, which ignores the latent state.

        Args:
            problem: The problem it is for.
            levels: One number, one for each exercise date, or shape (dates, graphs). With
                several graphs, one number for each will do. NaN means never stop there.
        """
        pilot, region = simulate(problem, 256), problem.region
        shape = len(problem.dates), len(region.sides)
        try:
            table = np.asarray(levels, float)
            table = np.broadcast_to(table.reshape(-1, 1) if shape[1] == 1 else table, shape)
        except (TypeError, ValueError):
            remedy = f"give numbers that fill {shape[0]} dates and {shape[1]} graph(s)"
            raise check.refuse("levels", levels, remedy) from None
        table = np.where(np.isnan(table), np.multiply(region.sides, FAR), table)
        inputs = np.zeros((CLOCK + pilot.latents.shape[-1], 1))
        recipe = Recipe(steps=0)
        return Boundary(
            problem, region, problem.maturity, recipe, History(),
            _Coordinates.of(Engine.of(problem, recipe.cutoff)),
            Network.new(inputs, (), shape[1], np.zeros(2, np.int32)),
            problem.dates, table.clip(-FAR, FAR), 0.0, False, bool(pilot.rewards.min() >= 0),
        )  # fmt: skip

    @property
    def latent_size(self) -> int:
        """k, the number of columns of the latent state."""
        return self._network.sizes[0] - CLOCK

    @property
    def snapshots(self) -> list[tuple[int, Boundary]]:
        """The boundary at up to 21 steps of its training, starting with the untrained one."""
        return [(step, self._with_weights(weights)) for step, weights in self._past.items()]

    def __call__(self, t: Any, xi: Any = None) -> Any:
        """The level f(t, ξ), clipped at the region's limits.

        Args:
            t: A time in [0, T], or an array of them.
            xi: Latent states of shape (..., k), broadcast against `t`. If k is 1, the last axis
                may be left out; if k is 0, leave out `xi`.

        Returns:
            An array of the broadcast shape, with a last axis for the graphs if there are several.
        """
        times, size = self._checked_times(t), self.latent_size
        latent = np.zeros(0) if xi is None else check.array("xi", xi)
        if size == 1 and xi is not None and (latent.ndim < 2 or latent.shape[-1] != 1):
            latent = latent[..., None]
        if latent.shape[-1:] != (size,):
            remedy = f"give latent states of shape (..., {size})" if size else "leave it out"
            raise check.refuse("xi", xi, remedy)
        try:
            shape = np.broadcast_shapes(times.shape, latent.shape[:-1])
        except ValueError:
            raise check.refuse("xi", xi, f"make it broadcast against t {times.shape}") from None
        index = np.broadcast_to(np.arange(times.size).reshape(times.shape), shape).ravel()
        latent = np.broadcast_to(np.float32(latent), (*shape, size)).reshape(index.size, size)
        graphs = self._graphs(times.ravel())
        heights = graphs.heights(index, latent).numpy().astype(float)
        levels = np.exp(heights.clip(max=80)) if self._logarithmic else heights
        sides = np.array(self.region.sides)
        levels = (sides * np.maximum(sides * levels, sides * graphs.limits)).reshape(*shape, -1)
        return levels if len(sides) > 1 else levels[..., 0][()]

    def stops(self, t: float, state: Any) -> np.ndarray:
        """Whether the sharp rule stops at time `t` in each state; always, at maturity.

        Args:
            t: One time in [0, T].
            state: Shape (paths, columns): prices, factors, then path functionals.
        """
        seen = self._observe(t, state)
        stops = self._graphs(np.array([t])).stops(tf.constant(0), seen).numpy()
        return stops | np.isclose(t, self.maturity, rtol=1e-9, atol=0)

    def coordinates(self, t: float, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """The level (paths,) and the latent state (paths, k) of states (paths, columns)."""
        seen = self._observe(t, state)
        return seen.level.numpy(), seen.latent.numpy()

    def stop_probability(self, paths: Paths, width: float) -> np.ndarray:
        """The fuzzy rule's p (times, paths), for a band of half-width `width` in level units."""
        width, graphs = check.positive("width", width), self._graphs(paths.times)
        rows = []
        for t, state, allowed in zip(paths.times, paths.states, paths.exercisable, strict=True):
            seen = self._observe(t, state)
            levels = np.reshape(self(t, seen.latent.numpy()), (len(state), -1))
            distance = self.region.sides * (levels - seen.level.numpy()[:, None])
            distance = distance.min(axis=1) if graphs.union else distance.max(axis=1)
            fuzzy = stop_probability(distance, width).numpy()
            rows.append(fuzzy * graphs.worthwhile(seen).numpy() * allowed)
        return np.vstack([*rows[:-1], np.ones_like(rows[-1])])

    def scaled(self, factor: float) -> Boundary:
        """The boundary `factor` × f(t, ξ), for seeing what a wrong boundary costs."""
        factor = check.positive("factor", factor)
        if self._logarithmic:
            return self._changed(_centre=self._centre + np.log(factor))
        return self._changed(_centre=self._centre * factor, _scale=self._scale * factor)

    def plot(self, problem: Problem | None = None, ax: Any = None) -> Any:
        """Draw it with `nosb.plots.boundary`, and return the axes."""
        from . import plots

        return plots.boundary(problem or self._own_problem(), self, ax=ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, atomically, that `nosb.load` reads back."""
        from .storage import _save

        _save(self, path)

    def __repr__(self) -> str:
        origin = f"trained for {len(self.history.step):,} steps" if self._past else "fixed"
        return f"<Boundary of a {self._coordinates.contract} on [0, {self.maturity:g}], {origin}>"

    def _changed(self, **changes: Any) -> Boundary:
        """Another rule, to which this one's past and hedges do not belong."""
        return dataclasses.replace(self, _past={}, _hedges={}, **changes)

    def _with_weights(self, weights: np.ndarray) -> Boundary:
        return self._changed(_network=self._network._replace(weights=weights))

    def _graphs(self, times: np.ndarray) -> Graphs:
        centre = np.stack([np.interp(times, self._knots, c) for c in self._centre.T], axis=-1)
        sides, limits = self.region.sides, self.region.limits
        ends = [-s * np.inf if x is None else x for s, x in zip(sides, limits, strict=True)]
        return Graphs(
            self._network, np.float32(times / self.maturity), np.float32(centre), self._scale,
            np.array(ends, np.float32), sides, self.region.combine == "union",
            self._logarithmic, self._skips_zero,
        )  # fmt: skip

    def _engine(self, problem: Problem) -> Engine:
        """`problem` in this boundary's coordinates, which it must fit."""
        check.instance("problem", problem, Problem, "give a nosb.Problem")
        engine = Engine.of(problem, 1)._replace(ranks=self._coordinates.ranks)
        ours = {**self._coordinates._asdict(), "maturity": round(self.maturity, 12)}
        theirs = {**_Coordinates.of(engine)._asdict(), "maturity": round(problem.maturity, 12)}
        for name, value in ours.items():
            if value != theirs[name]:
                raise ValueError(
                    f"boundary does not fit problem: it was made for {name}={value}, and the "
                    f"problem has {name}={theirs[name]}. Train a boundary for this problem."
                )
        return engine

    def _own_problem(self) -> Problem:
        if self.problem is None:
            raise ValueError(
                "This boundary was saved with a model or contract of your own, and a file holds "
                "no code. Load it with nosb.load(path, problem=your_problem)."
            )
        return self.problem

    def _checked_times(self, t: Any) -> np.ndarray:
        return check.array("t", t, 0, self.maturity * (1 + 1e-6))

    def _observe(self, t: float, state: Any) -> Observation:
        now = np.float32(self._checked_times(check.number("t", t)))
        states, columns = check.array("state", state), self._coordinates.columns
        states = states[:, None] if states.ndim == 1 and columns == 1 else states
        if states.ndim != 2 or states.shape[1] != columns:
            remedy = f"give shape (paths, {columns}): prices, factors, then path functionals"
            raise check.refuse("state.shape", states.shape, remedy)
        engine = Engine.of(self._own_problem(), 1)._replace(ranks=self._coordinates.ranks)
        return engine.observe(tf.constant(now), engine.split(tf.constant(np.float32(states))))[0]
