"""Fill in a recipe from the problem's own scales, measured on a few pilot paths."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from . import _checks as check
from ._engine import Batch, Engine, sample
from ._network import Network, with_time
from ._random import Stream, key
from .contracts import Region
from .problem import Problem
from .recipe import Recipe
from .simulation import _starting_states, _tilt

TUNE = dict(w=1.0, shrink=0.2, work=16384, steps=500, lsteps=1000, hid=24, sc=1.0, minb=128)


class Plan(NamedTuple):
    """A recipe with every choice made, and what follows from it."""

    recipe: Recipe
    engine: Engine
    pilot: Batch
    starts: np.ndarray  # the starting states of a block's paths
    block: int  # steps whose paths are simulated together
    tilt: np.ndarray
    widths: np.ndarray  # the band's first half-width at each time, on the warped scale
    network: Network
    scale: float
    logarithmic: bool


def plan(problem: Problem, recipe: Recipe, seed: int, engine: Engine | None = None) -> Plan:
    """Simulate pilot paths as training will see them, and choose what `recipe` leaves open."""
    engine = engine or Engine.of(problem, recipe.cutoff)
    region, paper = problem.region, recipe.follow_paper
    times, columns = engine.times, engine.start().shape[1]
    growth = problem.contract._paper_growth(problem.assets) if paper else None
    recipe = _fill(recipe, drift=0.0 if growth is None else problem.model.drift_for(growth))
    tilt = _tilt(problem, recipe.drift)

    batch = min(TUNE["work"] // len(times), 2**19 // (len(times) * columns))
    recipe = _fill(recipe, batch=max(TUNE["minb"], batch // 2 * 2))
    batch, stored = recipe.batch or 0, len(times) * (4 * columns + 200)
    check.count("batch", batch, 1, max(TUNE["minb"], check.MAX_STORED_NUMBERS // stored))
    # The pilot is as large as one block of training paths, so that they share a compiled program.
    block = int(np.clip(2**22 // (batch * len(times) * (columns + 8)), 1, 10))
    paths = block * (batch + batch % 2)
    starts = _starting_states(engine, paths, recipe.spread, key(seed, Stream.PILOT, 1))
    pilot = sample(engine, starts, key(seed, Stream.PILOT), tilt, 1.0)
    for name, values in pilot.seen._asdict().items():
        if not np.isfinite(values).all():
            raise ValueError(
                f"The {name} is not finite on some paths: check the model and the contract for "
                "overflow, division by zero and logarithms of negative numbers."
            )

    levels, latents = pilot.seen.level.astype(float), pilot.seen.latent.shape[-1]
    paying = levels[pilot.seen.reward != 0]
    paying = paying if paying.size > 1 else levels.ravel()
    strike = next((x for x in region.limits if x), None) if paper else None
    if strike and region.combine == "union":
        recipe = _fill(recipe, start=[strike * (1 + side / 2) for side in region.sides])
    recipe = _fill(recipe, start=_visited_start(paying, region))
    if np.size(recipe.start) != len(region.sides):
        raise check.refuse("start", recipe.start, f"give {len(region.sides)} level(s)")

    positive = levels.min() > 0 and np.min(recipe.start) > 0
    logarithmic = bool(positive and recipe.width is None and not paper)
    warp = np.log if logarithmic else np.asarray
    smallest = 1e-4 * (1 if logarithmic else np.abs(levels).mean() or 1)  # for noiseless problems
    scale = TUNE["sc"] * (strike or max(warp(paying).std(), smallest))
    if strike:
        recipe = _fill(recipe, width=max(strike * np.std(levels[1:] / levels[:-1]), smallest))
    if recipe.width:
        widths = np.full(len(times), recipe.width)
    else:
        root_dt = np.sqrt(np.diff(times))
        pace = np.sqrt(np.mean((np.diff(warp(levels), axis=0) / root_dt[:, None]) ** 2))
        widths = TUNE["w"] * np.clip(pace * np.append(root_dt, root_dt[-1]), smallest, scale)

    recipe = _fill(
        recipe,
        steps=TUNE["lsteps"] if latents else TUNE["steps"],
        shrink=1 if recipe.width else TUNE["shrink"],
        hidden=20 + latents if paper else TUNE["hid"],
    )
    inputs = with_time(np.float32(times / times[-1])[:, None], pilot.seen.latent).numpy()
    network = Network.new(inputs, recipe.hidden, len(region.sides), key(seed, Stream.WEIGHTS))
    return Plan(recipe, engine, pilot, starts, block, tilt, widths, network, float(scale), logarithmic)


def _fill(recipe: Recipe, **choices: Any) -> Recipe:
    unset = {name: choice for name, choice in choices.items() if getattr(recipe, name) is None}
    return dataclasses.replace(recipe, **unset)


def _visited_start(levels: np.ndarray, region: Region) -> list[float]:
    """Start each graph among levels that paths visit, so that there is a gradient at once."""
    inside = [
        np.full(levels.shape, True) if limit is None else side * (levels - limit) >= 0
        for side, limit in zip(region.sides, region.limits, strict=True)
    ]
    if region.combine == "intersection":
        # A band starts wide and closes in; one that starts in the wrong place would vanish.
        inside, share = [np.all(inside, axis=0)] * len(inside), 0.95
    else:
        share = 0.25
    return [
        np.quantile(levels[rows], 0.5 + side * (0.5 - share)) if rows.any() else limit or levels[0]
        for side, limit, rows in zip(region.sides, region.limits, inside, strict=True)
    ]
