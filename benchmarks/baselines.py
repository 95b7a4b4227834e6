"""What nosb is timed against. Each function returns seconds, and a price where there is one."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import nosb
from nosb._tf import tf


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def quantlib(problem: nosb.Problem, samples: int, stderr: float) -> dict[str, float]:
    """QuantLib's Longstaff-Schwartz with antithetic paths, and its time scaled to `stderr`."""
    import QuantLib as ql

    model, contract = problem.model, problem.contract
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    spot, vol, dividend = (float(np.max(x)) for x in (model.spot, model.vol, model.dividend))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, days))
            for r in (dividend, model.rate)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)),
    )
    exercise = ql.AmericanExercise(today, today + round(365 * problem.maturity))
    payoff = ql.PlainVanillaPayoff(contract.side, contract.strike)
    if problem.assets == 1:
        option, engine, degree = ql.VanillaOption(payoff, exercise), ql.MCAmericanEngine, 3
    else:
        option = ql.BasketOption(ql.MaxBasketPayoff(payoff), exercise)
        identity = model.correlation_matrix.tolist()
        process = ql.StochasticProcessArray([process] * problem.assets, identity)
        engine, degree = ql.MCAmericanBasketEngine, 2

    def run(count: int) -> tuple[float, float]:
        settings = {"timeSteps": problem.exercise, "polynomOrder": degree, "seed": 1}
        paths = {"requiredSamples": count, "nCalibrationSamples": 20_000, "antitheticVariate": True}
        option.setPricingEngine(engine(process, "pseudorandom", **settings, **paths))
        return timed(option.NPV)

    fitting = run(10)[0]  # the regression is paid for once, so it is not scaled
    seconds, value = run(samples)
    error = option.errorEstimate()
    scaled = fitting + (seconds - fitting) * (error / stderr) ** 2
    return {"value": value, "stderr": error, "seconds": seconds, "scaled_seconds": scaled}


def eager_paper(problem: nosb.Problem, by_date: bool, steps: int = 60) -> float:
    """The paper's 3,000 steps in eager TensorFlow, scaled from the time of `steps` of them.

    `by_date` loops over the dates as the paper's appendix does; otherwise all go in one tensor.
    """
    model, strike, side = problem.model, problem.contract.strike, problem.contract.side
    assets, times = problem.assets, np.float32(problem.times)
    vol, dividend, dt = float(np.max(model.vol)), float(np.max(model.dividend)), float(times[1])
    growth = -0.05 if side < 0 else -0.01 * float(np.log(assets))
    drift, width = (model.rate - dividend - growth) / vol, strike * vol * dt**0.5
    dense = tf.keras.layers.Dense
    layers = [dense(19 + assets, "leaky_relu") for _ in range(2)]
    network = tf.keras.Sequential([*layers, dense(1, kernel_initializer="zeros")])
    adam, clock = tf.keras.optimizers.Adam(), times[:, None, None]

    def step() -> None:
        noise = tf.random.normal([len(times), 512, assets], stddev=dt**0.5)
        motion = tf.cumsum(noise, exclusive=True)
        prices = np.float32(model.spot) * tf.exp((growth - vol**2 / 2) * clock + vol * motion)
        density = tf.exp(tf.reduce_sum(drift * motion - drift**2 * clock / 2, -1))
        ranked = tf.sort(prices, direction="DESCENDING") if assets > 1 else prices
        level = ranked[..., 0]
        reward = density * np.exp(-model.rate * clock[..., 0]) * tf.nn.relu(side * (level - strike))
        inputs = tf.concat([clock + 0 * ranked[..., :1], ranked[..., 1:] / ranked[..., :1]], -1)

        def probability(dates: Any) -> Any:
            flat = tf.reshape(inputs[dates], [-1, assets])
            boundary = strike * (1 + side / 2 + tf.reshape(network(flat), level[dates].shape))
            return nosb.fuzzy.stop_probability(side * (boundary - level[dates]), width)

        with tf.GradientTape() as tape:
            if by_date:
                early = tf.stack([probability(k) for k in range(len(times) - 1)])
            else:
                early = probability(slice(0, -1))
            p = tf.concat([early, tf.ones([1, 512])], 0)
            loss = -tf.reduce_mean(nosb.fuzzy.relaxed_reward(p, reward))
        adam.apply(tape.gradient(loss, network.trainable_variables), network.trainable_variables)

    step()
    return timed(lambda: [step() for _ in range(steps)])[0] * 3000 / steps


def seconds_per_normal() -> float:
    """The time that the fastest of TensorFlow's normal generators takes for one draw."""
    size, repeats, best = 2**20, 60, np.inf
    for xla, algorithm in ((False, "auto_select"), (True, "philox"), (True, "threefry")):
        draw = tf.function(
            lambda seed, alg=algorithm: tf.random.stateless_normal([size], seed, alg=alg),
            jit_compile=xla,
            autograph=False,
        )
        seed = tf.constant([1, 2])
        draw(seed)
        best = min(best, *(timed(lambda f=draw, s=seed: f(s))[0] for _ in range(repeats)))
    return best / size
