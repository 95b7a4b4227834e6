"""Measure everything on the Speed page in one run, and write book/data/speed.json.

Run it on an idle machine. Every measurement gets a new process, so times include tracing and
compilation, but not TensorFlow's import.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import baselines
from baselines import timed
from common import DATA, in_new_process, load_tensorflow, machine, peak_megabytes, write

import nosb
from nosb import examples

PUT = examples.put()


def train_and_price(problem: nosb.Problem, stderr: float) -> dict[str, float]:
    """From nothing to a price."""
    training, boundary = timed(lambda: nosb.train(problem, progress=False))
    pricing, price = timed(lambda: nosb.price(problem, boundary, stderr=stderr, progress=False))
    return {"training": training, "seconds": training + pricing, **dataclasses.asdict(price)}


def eager(problem: nosb.Problem) -> dict[str, float]:
    """The paper's recipe without compilation."""
    return {way: baselines.eager_paper(problem, way == "keras") for way in ("keras", "bare")}


def plain_pricing(problem: nosb.Problem, exponents: list[int]) -> dict[str, Any]:
    """Plain Monte Carlo on 2^n paths for each n, the first with its compilation."""
    boundary = nosb.train(problem, progress=False)
    seconds = [
        timed(lambda n=n: nosb.price(problem, boundary, paths=2**n, control=False, progress=False))[
            0
        ]
        for n in exponents
    ]
    return {"seconds": seconds, "megabytes": peak_megabytes()}


def first_and_again(problem: nosb.Problem, paths: list[int]) -> dict[str, Any]:
    """Train and price twice; the first time exceeds the second by the compilation."""

    def run(count: int) -> float:
        start, boundary = timed(lambda: nosb.train(problem, progress=False))
        return start + timed(lambda: nosb.price(problem, boundary, paths=count, progress=False))[0]

    first, again = run(paths[0]), run(paths[0])
    boundary = nosb.train(problem, progress=False) if paths[1:] else None
    pricing = [
        timed(lambda n=n: nosb.price(problem, boundary, paths=n, progress=False))[0]
        for n in paths[1:]
    ]
    return {"seconds": again, "compilation": first - again, "pricing": pricing}


def retraining(runs: int) -> dict[str, Any]:
    """Train the put again and again in one process, with a new rate, volatility and strike."""
    programs = nosb._engine.sample, nosb._ascent._steps, nosb.pricing._follow
    seconds, compiled, megabytes = [], [], []
    for run in range(runs):
        model = nosb.BlackScholes(40, 0.06 - run / 2000, 0.4 - run / 500)
        problem = nosb.Problem(model, nosb.Put(40 + run / 10), 1, 50)
        seconds.append(train_and_price(problem, 0.002)["seconds"])
        compiled.append(sum(program.cache_info().misses for program in programs))
        megabytes.append(peak_megabytes())
    return {
        "first": seconds[0],
        "later": sum(seconds[1:]) / (runs - 1),
        "new_compilations": compiled[-1] - compiled[0],
        "megabytes": {"5": megabytes[4], str(runs): megabytes[-1]},
    }


def _after_import(function: Callable[..., Any], *arguments: Any) -> Any:
    load_tensorflow()
    return function(*arguments)


def main() -> None:
    """Run the measurements one after another."""
    results: dict[str, Any] = {}

    def measure(name: str, function: Callable[..., Any], *arguments: Any) -> None:
        results[name] = in_new_process(_after_import, function, *arguments)
        print(name, results[name], flush=True)

    for name, stderr in (("put", 0.002), ("max_call_2", 0.005), ("max_call_5", 0.005)):
        problem = examples.PAPER[name]
        measure(f"nosb/{name}", train_and_price, problem, stderr)
        measure(f"eager/{name}", eager, problem)
        if name != "max_call_2":
            for kind, samples in (("plain", 400_000), ("antithetic", 200_000)):
                rival = baselines.quantlib(problem, samples, stderr, kind == "antithetic")
                results[f"quantlib_{kind}/{name}"] = rival
    measure("seconds_per_normal", baselines.seconds_per_normal)
    measure("plain/put", plain_pricing, PUT, [22, 26])
    for assets in (5, 50):
        measure(f"plain/max_call_{assets}", plain_pricing, examples.max_call(assets), [22])
    measure("dates/50", first_and_again, PUT, [2**15, 2**16, 10 * 2**16])
    measure("dates/500", first_and_again, examples.put(500), [2**15])
    for assets in (50, 500):
        measure(f"assets/{assets}", first_and_again, examples.max_call(assets), [2**15])
    measure("retraining", retraining, 50)
    solve = nosb.reference.solve
    results["grid/put"] = timed(lambda: solve(PUT))[0]
    hardware = machine() | {"QuantLib": version("QuantLib")}
    write(DATA / "speed.json", {"machine": hardware, "measurements": results})


if __name__ == "__main__":
    main()
