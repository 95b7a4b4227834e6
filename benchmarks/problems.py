"""Random problems far from the paper's parameters, and how well the default recipe solves one."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np

import nosb

STRIKE = 100.0
DATES = (2, 3, 6, 12, 25, 50, 100, 250)  # few distinct counts, so that compiled code is reused


def _log_uniform(random: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def one_asset(random: np.random.Generator) -> nosb.Problem:
    """A put, call or straddle."""
    rate, dividend = random.uniform(-0.02, 0.12, 2)
    spot, vol = STRIKE * random.uniform(0.6, 1.6), random.uniform(0.05, 1)
    contract = (nosb.Put, nosb.Call, nosb.Straddle)[random.integers(3)](STRIKE)
    model = nosb.BlackScholes(spot, rate, vol, dividend)
    return nosb.Problem(model, contract, _log_uniform(random, 1 / 52, 10), random.choice(DATES))


def two_assets(random: np.random.Generator) -> nosb.Problem:
    """A max-call on correlated assets that differ in spot, volatility and dividend."""
    model = nosb.BlackScholes(
        spot=STRIKE * random.uniform(0.7, 1.4, 2),
        rate=random.uniform(-0.02, 0.12),
        vol=random.uniform(0.1, 0.6, 2),
        dividend=random.uniform(0, 0.15, 2),
        correlation=random.uniform(-0.7, 0.9),
    )
    maturity = _log_uniform(random, 0.25, 5)
    return nosb.Problem(model, nosb.MaxCall(STRIKE), maturity, random.choice(DATES[1:5]))


def draw(seed: int, singles: int, pairs: int) -> list[nosb.Problem]:
    """Seeded problems, ordered so that neighbours share compiled code."""
    random = np.random.default_rng(seed)
    problems = [one_asset(random) for _ in range(singles)]
    problems += [two_assets(random) for _ in range(pairs)]
    return sorted(problems, key=lambda p: (type(p.contract).__name__, p.exercise))


def shortfall(problem: nosb.Problem, recipe: nosb.Recipe | None = None) -> dict[str, Any]:
    """Train, then value the rule and the problem on the reference grid, with no sampling noise."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nosb.TrainingWarning)
        boundary = nosb.train(problem, recipe=recipe, progress=False)
    true_value = nosb.reference.solve(problem).value
    model = dataclasses.asdict(problem.model)  # type: ignore[call-overload]
    return {
        "contract": type(problem.contract).__name__,
        **{name: np.asarray(value).tolist() for name, value in model.items()},
        "maturity": problem.maturity,
        "dates": problem.exercise,
        "true_value": true_value,
        "loss": true_value - nosb.reference.rule_value(problem, boundary),
        "tolerance": max(0.001 * true_value, 0.00002 * STRIKE),
        "warned": any(w.category is nosb.TrainingWarning for w in caught),
    }
