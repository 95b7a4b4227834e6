"""Training: from a problem and a recipe to a boundary."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from . import _checks as check
from ._ascent import LOG_COLUMNS, optimise
from ._defaults import Plan, plan
from ._engine import Engine
from ._hedge import Hedge
from .boundary import Boundary, History, _Coordinates
from .estimate import Estimate
from .problem import Problem
from .recipe import Recipe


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
    chosen = plan(problem, Engine.of(problem, recipe.cutoff), recipe, seed)
    settings, engine = chosen.recipe, chosen.engine
    start = np.reshape(np.log(settings.start) if chosen.logarithmic else settings.start, (1, -1))
    boundary = Boundary(
        problem, problem.region, problem.maturity, settings, History(), _Coordinates.of(engine),
        chosen.network, np.zeros(1), start, chosen.scale, chosen.logarithmic,
        bool(chosen.pilot.seen.reward.min() >= 0),
    )  # fmt: skip

    past, logs, hedge = {0: chosen.network.weights}, [np.zeros((0, LOG_COLUMNS))], None
    if watch:
        watch(0, boundary)
    label, steps = "Training" if progress else "", settings.steps
    for step, weights, hedge, log in optimise(chosen, boundary._graphs(engine.times), seed, label):  # noqa: B007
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
        chosen = plan(problem, engine, Recipe(steps=500), 0)
        *_, (_, _, hedge, _) = optimise(
            chosen, boundary._graphs(engine.times), 0, "Hedging" if progress else "", False
        )
        for stale in list(known)[1:]:
            del known[stale]
        known[fingerprint] = hedge
    return known[fingerprint]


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
    if visits.sum() * chosen.recipe.batch < 10:
        doubt = (
            "Almost no path visited the fuzzy band, so the boundary has not learned. Give the "
            "recipe a start among the levels that paths reach, a larger spread, or a drift."
        )
    if doubt:
        warnings.warn(doubt, TrainingWarning, stacklevel=3)
