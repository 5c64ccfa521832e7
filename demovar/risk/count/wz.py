"""The w-z confidence interval for the density-independent diffusion, as R's extr defines it."""

import math

import numpy as np
import pandas as pd
from scipy import special

from demovar._base.arrays import Array
from demovar.risk.count.diffusion import first_passage

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(120)


def wz_interval(mu: float, sigma2: float, steps: int, span: float, distance: float, horizon: int) -> pd.DataFrame:
    """The 95% interval by year, from the ML drift and variance of ``steps`` steps over ``span`` years.

    The risk is a function of two standardised distances, w and z, each with an exact noncentral t
    interval; the risk is evaluated at the opposite corners.
    """
    years = np.arange(1, horizon + 1)
    scale = np.sqrt(span / years)
    ends = {}
    for name, sign in (("w", 1), ("z", -1)):
        t = (distance + sign * mu * years) / np.sqrt(sigma2 * years) * math.sqrt((steps - 1) / steps) * scale
        ends[name] = [_noncentrality(t, steps - 1, level) / scale for level in (0.975, 0.025)]
    risk = {
        "lower": first_passage(ends["w"][1], ends["z"][0]),
        "upper": first_passage(ends["w"][0], ends["z"][1]),
    }
    return pd.DataFrame(risk, index=pd.Index(years, name="year"))


def _noncentrality(t: Array, degrees: int, level: float) -> Array:
    """The noncentrality at which the t distribution function at ``t`` equals ``level``."""
    low, high = -8 * np.abs(t) - 10, 8 * np.abs(t) + 10
    for _ in range(60):
        middle = (low + high) / 2
        above = _noncentral_t(t, degrees, middle) > level
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def _noncentral_t(t: Array, degrees: int, delta: Array) -> Array:
    """P(Z + δ ≤ t S), by quadrature over S where the normal factor is neither 0 nor 1.

    Series for this function fail at large δ, which long horizons reach.
    """
    size, shift = np.maximum(np.abs(t), 1e-12), np.where(t < 0, -delta, delta)
    least, most = np.sqrt(special.chdtri(degrees, [1 - 1e-15, 1e-15]) / degrees)
    low, high = (np.clip((shift + reach) / size, least, most) for reach in (-8.5, 8.5))
    s = low[:, None] + (high - low)[:, None] * (1 + _NODES) / 2
    half = degrees / 2
    density = 2 * np.exp(half * math.log(half) - special.gammaln(half) + (degrees - 1) * np.log(s) - half * s * s)
    inside = (density * special.ndtr(size[:, None] * s - shift[:, None])) @ _WEIGHTS * (high - low) / 2
    value = inside + special.chdtrc(degrees, degrees * high**2)
    return np.where(t < 0, 1 - value, value)
