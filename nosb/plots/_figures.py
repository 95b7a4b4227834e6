"""The figures: graphs of a boundary, regions in a plane, rays, and the history of training."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter1d
from scipy.spatial import KDTree

from .. import _checks as check
from ..boundary import Boundary
from ..problem import Problem
from ..simulation import Paths, simulate
from . import _style as style
from ._style import CONTINUE, FUZZY, LEARNED, STOP, tint
from ._survey import (
    Plane,
    column_names,
    covered,
    distances,
    extent,
    level_name,
    nearest_date,
    solution,
    survey,
    training_paths,
)

_GREY = "#555555"


def boundary(
    problem: Problem,
    boundary: Boundary,
    *,
    t: float | None = None,
    xi: Any = None,
    reference: Any = True,
    paths: int | Paths = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw a boundary in the view that suits its problem.

    With no latent state, or with one fixed by `xi`, that is the level against time. Otherwise it
    is the `region` at time `t`.

    Args:
        problem: Any problem that the boundary fits.
        boundary: What to draw.
        t: The time of a region; by default the middle date.
        xi: One latent state, shape (k,).
        reference: True draws the reference solver's boundary, if there is a solver; False draws
            none. A solution that you already have will do too.
        paths: How many sample paths to add, or the result of `nosb.simulate`.
        ax: Where to draw; by default in a new figure.
    """
    _check_pair(problem, boundary)
    if boundary.latent_size and xi is None:
        return region(problem, boundary, t, reference=reference, paths=paths, ax=ax)
    return _over_time(problem, boundary, xi, reference, paths, None, ax)


def band(
    problem: Problem,
    boundary: Boundary,
    width: float,
    *,
    t: float | None = None,
    paths: int | Paths = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fuzzy band of half-width `width`, in units of the level.

    The band is shown against time or, if there is a latent state, in `coordinates` at time `t`.
    The other arguments are those of `boundary`.
    """
    _check_pair(problem, boundary)
    width = check.positive("width", width)
    if boundary.latent_size:
        return _over_latent(problem, boundary, t, False, paths, width, ax)
    return _over_time(problem, boundary, None, False, paths, width, ax)


def coordinates(
    problem: Problem,
    boundary: Boundary,
    t: float | None = None,
    *,
    reference: Any = True,
    paths: int | Paths = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the plane of `region` as the network sees it: the level against the latent state.

    The arguments are those of `boundary`.
    """
    _check_pair(problem, boundary)
    if not boundary.latent_size:
        raise check.refuse("boundary", boundary, "it has no latent state: use plots.boundary")
    return _over_latent(problem, boundary, t, reference, paths, None, ax)


def region(
    problem: Problem,
    rule: Any,
    t: float | None = None,
    *,
    reference: Any = False,
    paths: int | Paths = 0,
    limits: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw where a rule stops, in a plane of the state space.

    The plane is that of two prices, or of the price and a factor or path functional. With more
    than two exchangeable assets it shows the two largest prices, the rest trailing by their
    typical ratios. Impossible states, and those off a reference solver's grid, are left white.

    Args:
        problem: A problem whose state has at least two columns.
        rule: Anything with `stops(t, state)`: a `Boundary`, a reference solution, your own.
        t: The exercise date nearest to it is drawn; by default the middle one.
        reference: Another rule, whose edge is dashed; True stands for the reference solver's.
        paths: How many simulated states to add as dots, or the result of `nosb.simulate`.
        limits: ((left, right), (bottom, top)); by default, where paths go.
        label: The name of the rule's edge in the legend.
        ax: Where to draw; by default in a new figure.
    """
    t, plane = nearest_date(problem, t), Plane(problem, limits)
    _check_rule(rule)
    stopping, expired = plane.stopping(rule, t), plane.expired(t) & plane.feasible
    ax = style.axes(ax, (5.2, 4.6))
    ax.contourf(plane.x, plane.y, stopping, [-1, 0.5, 2], colors=[tint(CONTINUE), tint(STOP)])
    style.key(ax, "stop", tint(STOP))
    style.key(ax, "continue", tint(CONTINUE))
    if expired.any():
        field: Any = np.ma.array(expired, float, mask=~plane.feasible)
        ax.contourf(plane.x, plane.y, field, [0.01, 2], colors=[tint(_GREY)])
        style.key(ax, "knocked out", tint(_GREY))
    if plane.side:
        ax.axline((0, 0), slope=1, color=_GREY, lw=0.8)

    training = training_paths(problem, rule)
    for line in plane.lines(stopping):
        visited = _near(line, training and plane.project(_at(training, t)), plane.limits)
        style.learned_curve(ax, line[:, 0], line[:, 1], visited, label or _edge_name(rule))
    if other := solution(problem, reference):
        for line in plane.lines(plane.stopping(other, t)):
            style.reference_curve(ax, *line.T)
    if sample := _sample(problem, paths):
        _dots(ax, plane.project(_at(sample, t)))
    ax.set(xlim=plane.limits[0], ylim=plane.limits[1], title=f"t = {t:.3g}")
    ax.set(xlabel=plane.names[0], ylabel=plane.names[1])
    style.legend(ax, {1: "lower right", -1: "upper left", 0: "best"}[plane.side])
    return ax


def rays(
    problem: Problem,
    rule: Any,
    t: float | None = None,
    *,
    through: Any = None,
    limits: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw rays from the origin, coloured by whether a rule stops along them.

    A ray scales prices and path functionals, and leaves factors alone. In a star-shaped region
    it changes colour at most once. If the state is one price there is one ray for each date:
    several are drawn, with the one at `t` in bold.

    Args:
        problem: A problem whose states are positive.
        rule: Anything with `stops(t, state)`.
        t: The exercise date nearest to it is drawn; by default the middle one.
        through: Points (rays, 2) of the plane of `region` that the rays pass; by default a fan.
        limits: As for `region`, or (bottom, top) if the state is one price.
        ax: Where to draw; by default in a new figure.
    """
    bold, t = t is not None, nearest_date(problem, t)
    _check_rule(rule)
    names, steps = column_names(problem), np.linspace(0, 1, 601)[1:]
    if len(names) == 1:
        low, high = (0, extent(survey(problem).states)[1]) if limits is None else limits
        ax, prices = style.axes(ax), low + steps * (high - low)
        for date in {t, *problem.dates[: -1 : max(1, len(problem.dates) // 16)]}:
            line, thickness = (np.full_like(prices, date), prices), 8 if bold and date == t else 2.5
            _ray(ax, *line, rule, date, prices[:, None], thickness)
        ax.set(xlabel="time", ylabel=names[0], ylim=(low, high))
        style.legend(ax, "upper right")
        return ax

    plane = Plane(problem, limits)
    if limits is None:
        plane = Plane(problem, plane.limits * [0, 1])
    ax, (right, top) = region(problem, rule, t, limits=plane.limits, ax=ax), plane.limits[:, 1]
    points = _fan(plane, 7) if through is None else check.array("through", through, 0, above=True)
    if points.shape[-1:] != (2,):
        raise check.refuse("through", through, "give points of shape (rays, 2)")
    for x, y in points.reshape(-1, 2):
        scale = steps * (min(right / x, top / y) if plane.scales_y else right / x)
        xs, ys = x * scale, y * scale if plane.scales_y else np.full_like(scale, y)
        _ray(ax, xs, ys, rule, t, plane.lift(xs, ys), 3)
    return ax


def history(
    boundary: Boundary,
    what: str = "reward",
    *,
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw what training saw at each step, with its moving average.

    Args:
        boundary: A trained boundary.
        what: "reward", "width" or "visits"; see `nosb.History`.
        reference: A value to mark with a dashed line, such as the true price.
        ax: Where to draw; by default in a new figure.
    """
    names = {"reward": "relaxed reward", "width": "half-width", "visits": "band visits per path"}
    if what not in names:
        raise check.refuse("what", what, f"choose one of {list(names)}")
    steps, values = boundary.history.step, getattr(boundary.history, what)
    if not len(steps):
        raise check.refuse("boundary", boundary, "it has no history: use one from nosb.train")
    ax, average = style.axes(ax), uniform_filter1d(values, 1 + len(steps) // 40)
    ax.plot(steps, values, color=tint(LEARNED, 0.35), lw=0.8, label="one batch")
    ax.plot(steps, average, color=LEARNED, label="moving average")
    if reference is not None:
        style.reference_curve(ax, steps[[0, -1]], [reference] * 2)
    ax.set(xlabel="training step", ylabel=names[what])
    style.legend(ax)
    return ax


def _over_time(
    problem: Problem,
    boundary: Boundary,
    xi: Any,
    reference: Any,
    paths: int | Paths,
    width: float | None,
    ax: Axes | None,
) -> Axes:
    # The graph means nothing at maturity, where every path stops.
    dates, usual = problem.dates[:-1] if len(problem.dates) > 1 else problem.dates, survey(problem)
    graphs = boundary(dates, xi).reshape(len(dates), -1)
    ax, shown = style.axes(ax), [graphs, usual.levels[0, 0]]
    _shade(ax, problem, np.append(dates, problem.maturity), np.vstack([graphs, graphs[-1]]), width)

    training = training_paths(problem, boundary)
    for graph in graphs.T:
        visited: Any = True
        if training:
            levels = training.levels[training.exercisable][: len(dates)]
            visited = (levels.min(axis=1) <= graph) & (graph <= levels.max(axis=1))
        marker = "o" if len(dates) <= 12 else ""
        style.learned_curve(ax, dates, graph, visited, _edge_name(boundary), marker=marker, ms=4)
    exact = getattr(solution(problem, reference if xi is None else False), "boundary", None)
    if exact is not None:
        style.reference_curve(ax, dates, exact[: len(dates)])
        shown.append(exact)
    if sample := _sample(problem, paths):
        ends = np.argmax(distances(boundary, sample) <= 0, axis=0)
        levels = np.where(np.arange(len(sample.times))[:, None] <= ends, sample.levels, np.nan)
        ax.plot(sample.times, levels, color=_GREY, lw=0.7, alpha=0.6, zorder=1.5)
        early = np.flatnonzero(ends < len(sample.times) - 1)
        points = sample.times[ends[early]], levels[ends[early], early]
        if len(early):
            ax.plot(*points, "o", color=STOP, mec="white", label="path stops", zorder=4)
        shown.append(np.nanquantile(levels, [0, 0.98]))
    ax.set(xlim=(0, problem.maturity), xlabel="time")
    return _frame_levels(ax, problem, shown, width)


def _over_latent(
    problem: Problem,
    boundary: Boundary,
    t: float | None,
    reference: Any,
    paths: int | Paths,
    width: float | None,
    ax: Axes | None,
) -> Axes:
    t, plane = nearest_date(problem, t), Plane(problem)

    def seen(states: np.ndarray) -> np.ndarray:
        level, latent = boundary.coordinates(t, states)
        return np.column_stack([plane.position(latent), level])

    # One latent state from the grid for each small step of the horizontal axis.
    latents = boundary.coordinates(t, plane.states)[1]
    low, high = np.clip(
        extent(plane.position(survey(problem).latents)),
        *np.quantile(plane.position(latents), [0, 1]),
    )
    nearest = KDTree(plane.position(latents)[:, None]).query(np.linspace([low], [high], 121))[1]
    x, graphs = plane.position(latents[nearest]), boundary(t, latents[nearest]).reshape(121, -1)

    ax, training = style.axes(ax, (5.2, 4.6)), training_paths(problem, boundary)
    _shade(ax, problem, x, graphs, width)
    limits = np.array([(low, high), extent(survey(problem).levels)])
    for graph in graphs.T:
        visited = _near(np.column_stack([x, graph]), training and seen(_at(training, t)), limits)
        style.learned_curve(ax, x, graph, visited, _edge_name(boundary))
    if other := solution(problem, reference):
        for line in plane.lines(plane.stopping(other, t)):
            style.reference_curve(ax, *seen(plane.lift(*line.T)).T)
    if sample := _sample(problem, paths):
        _dots(ax, seen(_at(sample, t)))
    ax.set(xlim=(low, high), xlabel=plane.position_name(), title=f"t = {t:.3g}")
    return _frame_levels(ax, problem, [graphs, survey(problem).levels[0, 0]], width)


def _shade(
    ax: Axes, problem: Problem, x: np.ndarray, graphs: np.ndarray, width: float | None
) -> None:
    """Fill the stopping region of graphs (x, graphs), and the band around them."""
    ax.set_facecolor(tint(CONTINUE))
    sides = np.array(problem.region.sides)
    # Far enough to pass the edge of any view, near enough to draw accurately.
    far = 100 * (np.abs(survey(problem).levels).max() + (width or 0)) or 1.0
    graphs = graphs.clip(-far, far)
    if problem.region.combine == "union":
        spans = [(graph, side * far) for graph, side in zip(graphs.T, sides, strict=True)]
    else:
        bottom = graphs[:, sides > 0].max(axis=1, initial=-far)
        spans = [(bottom, np.maximum(bottom, graphs[:, sides < 0].min(axis=1, initial=far)))]
    for one, other in spans:
        ax.fill_between(x, one, other, color=tint(STOP), lw=0, label="stop")
    style.key(ax, "continue", tint(CONTINUE))
    for graph in graphs.T if width else ():
        ax.fill_between(
            x, graph - width, graph + width, color=tint(FUZZY, 0.6), lw=0, label="fuzzy"
        )


def _frame_levels(ax: Axes, problem: Problem, shown: list[Any], width: float | None) -> Axes:
    """Fit the vertical axis to what is shown, but not to a graph that runs off to infinity."""
    levels = survey(problem).levels
    low, high = extent(levels, 0.001)
    values = np.concatenate([np.ravel(x) for x in shown])
    values = values.clip(low - max(high - low, abs(low)) / 2, max(high, 2 * abs(levels[0, 0])))
    bottom, top = np.nanmin(values), np.nanmax(values)
    pad = max(0.15 * (top - bottom), 0.03 * (high - low)) + (width or 0)
    ax.set(ylim=(max(bottom - pad, 0 if levels.min() >= 0 else -np.inf), top + pad))
    ax.set(ylabel=level_name(problem))
    style.legend(ax)
    return ax


def _near(line: np.ndarray, points: Any, limits: np.ndarray) -> Any:
    """Whether each point of a curve has one of `points` nearby, on the scale of the axes."""
    if points is None:
        return True
    size = np.diff(limits).ravel()
    distance = KDTree(points / size).query(line / size)[0]
    return uniform_filter1d(distance.clip(max=0.1), 61) < 0.045


def _fan(plane: Plane, count: int) -> np.ndarray:
    """Points (count, 2) whose rays spread evenly over the possible states."""
    shares = (np.arange(count) + 0.5) / count
    if not plane.scales_y:
        return np.column_stack([np.ones(count), plane.limits[1, 1] * shares])
    angles = np.pi / 4 * {0: 2 * shares, 1: 1 + shares, -1: shares}[plane.side]
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _ray(ax: Axes, x: Any, y: Any, rule: Any, t: float, states: Any, thickness: float) -> None:
    stops, known = np.asarray(rule.stops(t, states), bool), covered(rule, t, states)
    ax.plot(x, y, ":", color=_GREY, lw=1)
    for label, colour, part in (("stop", STOP, stops), ("continue", CONTINUE, ~stops)):
        line = np.where(part & known, y, np.nan)
        ax.plot(x, line, color=colour, lw=thickness, solid_capstyle="butt", label=label, zorder=4)


def _dots(ax: Axes, points: np.ndarray) -> None:
    ax.plot(*points.T, ".", color=_GREY, ms=3, alpha=0.5, label="paths", zorder=1.5)


def _at(paths: Paths, t: float) -> np.ndarray:
    return paths.states[np.argmin(np.abs(paths.times - t))]


def _sample(problem: Problem, paths: int | Paths) -> Paths | None:
    if isinstance(paths, Paths):
        return paths
    return simulate(problem, paths) if paths else None


def _edge_name(rule: Any) -> str:
    return "learned" if isinstance(rule, Boundary) and rule.recipe.steps else "boundary"


def _check_rule(rule: Any) -> None:
    if not callable(getattr(rule, "stops", None)):
        raise check.refuse("rule", rule, "give something with a method stops(t, state)", TypeError)


def _check_pair(problem: Problem, boundary: Boundary) -> None:
    check.instance("boundary", boundary, Boundary, "give a Boundary; plots.region takes any rule")
    boundary._engine(problem)  # refuses a problem that the boundary does not fit
