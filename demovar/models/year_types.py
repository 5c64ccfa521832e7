"""Good and bad years that stand for an observed environmental variance."""

import math
from functools import cache

import numpy as np

from demovar._base.arrays import Array
from demovar.models.eigen import Eigen

_WIDEST = 3.0


@cache
def _nodes() -> tuple[Array, Array]:
    z, weights = np.polynomial.hermite_e.hermegauss(9)
    return z[:, None], weights / weights.sum()


def year_types(U: Array, F: Array, eigen: Eigen, sigma2_e: float) -> tuple[Array, Array, Array]:
    """Factors on survival and on fertility, and their chances, that give v A u the variance ``sigma2_e``.

    One normal deviate, at Gauss–Hermite nodes, moves fertility on the log scale and survival on the
    probit scale. The probit moves 1/1.7 as far, which is about an equal move on the logit scale.
    """
    from scipy import optimize, special

    z, weights = _nodes()
    alive = np.minimum(U.sum(axis=0), 1)
    probit, survivors, recruits = special.ndtri(alive), eigen.v @ U * eigen.u, eigen.v @ F @ eigen.u

    def factors(spread: float) -> tuple[Array, Array]:
        survival = special.ndtr(math.hypot(1, spread / 1.7) * probit + spread / 1.7 * z)
        survival = np.minimum(survival * alive / np.maximum(weights @ survival, 1e-300), 1)
        fertility = np.exp(spread * z)
        return survival / np.maximum(alive, 1e-300), fertility / (weights @ fertility)

    def excess(spread: float) -> float:
        survival, fertility = factors(spread)
        growth = survival @ survivors + fertility[:, 0] * recruits
        return math.sqrt(weights @ (growth - weights @ growth) ** 2) - math.sqrt(sigma2_e)

    spread = (
        _WIDEST if excess(_WIDEST) <= 0 else 0 if excess(0) >= 0 else optimize.brentq(excess, 0, _WIDEST, xtol=1e-9)
    )
    return *factors(spread), weights
