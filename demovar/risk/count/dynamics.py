"""One year of a count model, compiled. A model travels as a row of numbers."""

import math
from collections.abc import Sequence

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import jit
from demovar.models.count import CountModel

S, SIGMA2_E, SIGMA2_D, ALPHA, THETA, KEPT, ADDED, AUTOCORRELATION = range(8)
GONE = -1e4  # ln N of a population that has been removed or has crashed beyond recall


def pack(models: Sequence[CountModel]) -> Array:
    """One row per model, in the order of the constants above."""
    return np.array(
        [
            (
                m.s,
                m.sigma2_e,
                m.sigma2_d,
                m.alpha,
                m.theta,
                1 - m.harvest,
                m.releases - m.removals,
                m.autocorrelation,
            )
            for m in models
        ]
    )


@jit
def moments(p: Array, x: float) -> tuple[float, float]:
    """The mean of next year's ln N given this year's, and the demographic part of its variance."""
    if p[ADDED] != 0 and x < 700:
        size = p[KEPT] * math.exp(x) + p[ADDED]
        if size <= 0:
            return GONE, 1.0
        x = math.log(size)
    elif p[KEPT] != 1:
        x += math.log(p[KEPT])
    noise = p[SIGMA2_D] * math.exp(-x) if p[SIGMA2_D] > 0 else 0.0
    mean = x + p[S] - noise / 2
    if p[ALPHA] > 0:
        mean -= p[ALPHA] * (x if p[THETA] == 0 else math.expm1(p[THETA] * x) / p[THETA])
    if not mean > GONE:
        return GONE, 1.0
    return mean, noise


@jit
def step(p: Array, x: float) -> tuple[float, float]:
    """The mean and SD of next year's ln N given this year's."""
    mean, noise = moments(p, x)
    return mean, math.sqrt(p[SIGMA2_E] + noise)


@jit
def below(z: float) -> float:
    """The standard normal distribution function."""
    return 0.5 * math.erfc(-z / math.sqrt(2.0))
