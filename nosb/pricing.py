"""The price of a rule: follow it, sharply, on fresh paths."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from . import _checks as check
from ._engine import Engine, Point, pool
from ._graphs import Graphs
from ._hedge import Hedge
from ._network import CLOCK
from ._progress import progress_bar
from ._random import Stream, key
from ._tf import Tensor, compiled, tf
from .boundary import Boundary
from .estimate import Estimate, _Tally
from .problem import Problem
from .training import _hedge_for

# Work is counted in normals drawn, not seconds, so that results never depend on the clock.
_DEFAULT_WORK = 4e8
_WORK_PER_HOUR = 1e12  # roughly, on two cores


def price(
    problem: Problem,
    boundary: Boundary,
    *,
    paths: int | None = None,
    stderr: float | None = None,
    seed: int = 0,
    control: bool = True,
    progress: bool = True,
) -> Estimate:
    """The value of following `boundary`, on paths independent of training: a lower bound.

    Args:
        problem: What to price. Its spot, volatility or dates may differ from the training's.
        boundary: The stopping rule.
        paths: How many paths to use. The default takes a second or two.
        stderr: Instead of `paths`, a standard error to reach.
        seed: The same seed gives the same estimate.
        control: Whether to subtract the gains of a hedge that was fitted on separate paths.
            They have mean zero, so the estimate stays unbiased. False is plain Monte Carlo.
        progress: Whether to show a progress bar.
    """
    if paths is not None and stderr is not None:
        raise check.refuse("stderr", stderr, f"give it or paths (now {paths}), not both")
    paths = None if paths is None else check.count("paths", paths, 1, check.MAX_PATHS)
    target = math.inf if stderr is None else check.positive("stderr", stderr)
    seed, pricer = check.seed(seed), _Pricer.of(problem, boundary, control, progress)
    wanted = paths or (pricer.default_paths() if stderr is None else 2 * pricer.chunk)

    tally = _Tally()
    with progress_bar("Pricing", wanted, progress) as bar:
        while tally.paths < wanted:
            chunks = range(tally.paths // pricer.chunk, math.ceil(wanted / pricer.chunk))
            for payoffs in _in_parallel(lambda chunk: pricer.from_spot(seed, chunk), chunks):
                tally.add(payoffs[: wanted - tally.paths])
                bar.update(tally.paths - bar.n)
            if (error := tally.estimate().stderr) > target:
                needed = 1.02 * tally.paths * min(error / target, 1e100) ** 2
                hours = needed * pricer.work_per_path() / _WORK_PER_HOUR
                if hours > 1:
                    raise ValueError(
                        f"stderr={target:g} needs about {needed:.2g} paths, which would take some "
                        f"{hours:.2g} hours. Ask for stderr={target * hours**0.5 * 4:.1g} or more, "
                        "or give paths= to insist."
                    )
                wanted = bar.total = math.ceil(needed / pricer.chunk) * pricer.chunk
    return tally.estimate()


class _Pricer(NamedTuple):
    """A rule on a problem, ready to be followed from any states."""

    engine: Engine
    graphs: Graphs
    hedge: Hedge | None
    start: np.ndarray
    chunk: int  # paths simulated at once: few enough to stay in cache

    @staticmethod
    def of(problem: Problem, boundary: Boundary, control: bool, progress: bool) -> _Pricer:
        check.instance("boundary", boundary, Boundary, "give the result of nosb.train(problem)")
        engine = boundary._engine(problem)
        hedge = _hedge_for(problem, boundary, progress) if control else None
        start = engine.start()
        chunk = 2 ** int(np.clip(18 - np.log2(start.size), 8, 14))
        return _Pricer(engine, boundary._graphs(engine.times), hedge, start, chunk)

    def work_per_path(self) -> int:
        networks = (self.hedge is not None) + (self.graphs.network.sizes[0] > CLOCK)
        per_date = 2 * self.engine.substeps * self.engine.noises + 16 * networks
        return (len(self.engine.times) - 1) * per_date

    def default_paths(self) -> int:
        return 2 ** int(np.clip(np.log2(_DEFAULT_WORK / self.work_per_path()), 12, 22))

    def from_spot(self, seed: int, chunk: int) -> np.ndarray:
        states = np.repeat(self.start, self.chunk, axis=0)
        return self.follow(states, 0, True, key(seed, Stream.PRICE, chunk))

    def follow(
        self, states: np.ndarray, index: int, at_once: bool, block: np.ndarray
    ) -> np.ndarray:
        """Hedged payoffs from `states` at `times[index]`, where one may stop only if `at_once`."""
        allowed = self.engine.exercisable & (np.arange(len(self.engine.times)) > index - at_once)
        engine = self.engine._replace(exercisable=allowed)
        return _follow(engine, self.graphs, self.hedge, states, np.array(index, np.int32), block)


@compiled
def _follow(
    engine: Engine, graphs: Graphs, hedge: Hedge | None, state: Tensor, first: Tensor, block: Tensor
) -> Tensor:
    """The discounted reward at the stopping time, less the hedge's gains until then."""
    last = engine.times.shape[0] - 1

    def step(index: Tensor, point: Point, going: Tensor, total: Tensor) -> tuple[Tensor, ...]:
        seen, directions = engine.observe(engine.times[index], point)
        stopping = going & engine.exercisable[index] & graphs.stops(index, seen)
        total += tf.where(stopping, engine.discount[index] * seen.reward, 0.0)
        going &= ~stopping & seen.live
        point, noise = engine.advance(index, point, block)
        if hedge:
            total -= tf.where(going, hedge(engine, index, seen, pool(noise, directions))[0], 0.0)
        return index + 1, point, going, total

    _, point, going, total = tf.while_loop(
        lambda index, _, going, __: (index < last) & tf.reduce_any(going),
        step,
        (first, engine.split(state), tf.ones(state.shape[0], tf.bool), tf.zeros(state.shape[0])),
    )
    final = engine.discount[last] * engine.observe(engine.times[last], point)[0].reward
    return total + tf.where(going, final, 0.0)


def _in_parallel(job: Callable[[int], np.ndarray], indices: range) -> Iterator[np.ndarray]:
    """Results in order. TensorFlow releases the GIL, so threads keep the cores busy."""
    yield from map(job, indices[:1])  # alone, because the first call compiles
    threads = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        for first in range(1, len(indices), 64):  # in groups, so that memory stays flat
            yield from threads.map(job, indices[first : first + 64])
    finally:
        threads.shutdown(cancel_futures=True)
