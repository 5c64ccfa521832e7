"""The quadrature grid of the yearly recursion: where it ends, and how fine it is."""

import math

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import jit
from demovar.risk.count.dynamics import ADDED, ALPHA, step

REACH = 6.8  # SDs beyond which a normal tail (5e-12) is left out
_ORDER = 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_PANEL = 7.0  # the width of a panel, in SDs of the narrowest integrand upon it
_BARRIER = 32.0  # −ln of a chance too small to matter


@jit
def ceiling(p: Array, floor: float, x0: float, horizon: int, limit: int) -> float:
    """A ln N above which nothing matters within the horizon; NaN if ``limit`` steps do not find one.

    Either the population cannot get there (too far, or too steep a climb against density
    dependence), or it cannot come back, or it is sure to crash from there next year.
    """
    x, climb, descent, jump, free_years = floor, 0.0, 0.0, x0, 0.0
    for _ in range(limit):
        mean, sd = step(p, x)
        drift = mean - x
        width = max(sd, 0.02 * (x0 - x))
        if drift >= 0 or x <= x0 + width:
            jump = max(jump, mean + REACH * sd)
        if x > x0:
            climb = max(0.0, climb - 2 * drift * width / sd**2)
            free_years += width / (max(drift, 0.0) + REACH * sd / math.sqrt(horizon))
            if mean + REACH * sd < floor and p[ADDED] >= 0 and p[ALPHA] > 0 and step(p, x + sd)[0] <= mean:
                return x
            if x > jump and (climb > _BARRIER or free_years > horizon + 1):
                return x
        descent = max(0.0, descent + 2 * drift * width / sd**2)
        if p[ALPHA] == 0 and descent > _BARRIER and x > x0 and mean - REACH * sd > floor:
            return x + REACH * sd
        x += width
    return math.nan


@jit
def _resolution(p: Array, x: float, floor: float, source_sd: float) -> float:
    """The width of the integrand at x: the density that arrives, times the chance of what follows."""
    mean, sd = step(p, x)
    if mean + REACH * sd < floor:
        return source_sd
    h = 1e-6
    next_mean, next_sd = step(p, x + h)
    slope = (abs(next_mean - mean) + 2 * abs(next_sd - sd)) / h
    return 1 / math.sqrt(1 / source_sd**2 + (slope / sd) ** 2)


@jit
def _narrowest_source(p: Array, y: float, top: float) -> float:
    """The least SD among sizes up to ``top`` that can fall to y in a year. SD shrinks as size grows."""
    mean, sd = step(p, top)
    if mean - REACH * sd <= y:
        return min(sd, step(p, y)[1])
    low, high = min(y, top), top
    while high - low > 0.05:
        middle = (low + high) / 2
        mean, sd = step(p, middle)
        if mean - REACH * sd <= y:
            low = middle
        else:
            high = middle
    return step(p, high)[1]


@jit
def build(p: Array, floor: float, low: float, top: float, source_top: float, limit: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights from ``low`` to ``top``; none if more than ``limit`` are needed."""
    edges = np.empty(limit // _ORDER + 2)
    edges[0], panels = low, 0
    while edges[panels] < top:
        if panels == len(edges) - 1:
            return np.empty(0), np.empty(0)
        x = edges[panels]
        # Smooth terms such as σd²/N change on a scale of 1 in ln N, however wide the noise.
        width = min(_PANEL * step(p, x)[1], max(4.0, (x - floor) / 2), top - x + 1e-9)
        source_sd = _narrowest_source(p, x + width, source_top)
        for _ in range(200):
            finest = source_sd
            for share in (0.05, 0.3, 0.55, 0.8, 0.97):
                finest = min(finest, _resolution(p, x + share * width, floor, source_sd))
            falls = step(p, x + width)[0] - step(p, x)[0]
            alive = max(step(p, x)[0], step(p, x + width)[0]) + REACH * step(p, x)[1] > floor
            if width <= _PANEL * finest and not (alive and abs(falls) > 2 * _PANEL * step(p, x)[1]):
                break
            width = max(0.6 * width, min(0.9 * width, _PANEL * finest))
        panels += 1
        edges[panels] = x + width
    nodes, weights = np.empty(panels * _ORDER), np.empty(panels * _ORDER)
    for i in range(panels):
        half = (edges[i + 1] - edges[i]) / 2
        for j in range(_ORDER):
            nodes[i * _ORDER + j] = edges[i] + half * (1 + _NODES[j])
            weights[i * _ORDER + j] = half * _WEIGHTS[j]
    return nodes, weights
