"""Risk at a yearly census, by carrying the distribution of ln N forward on a quadrature grid."""

import math

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import in_chunks, jit
from demovar.risk import absorption
from demovar.risk.count import grid
from demovar.risk.count.dynamics import ALPHA, SIGMA2_D, SIGMA2_E, below, step
from demovar.risk.count.grid import REACH

_MAX_NODES = 30_000
_MAX_ENTRIES = 20_000_000
_MAX_DENSE = 2_500
_NEGLIGIBLE = 1e-16


def curves(models: Array, starts: Array, floor: float, horizon: int) -> Array:
    """Risk by year for each packed model from its ln N. A row is NaN if no grid could resolve it."""
    risk = np.empty((len(models), horizon))
    in_chunks(lambda i, j: _fixed_grids(models[i:j], starts[i:j], floor, risk[i:j]), len(models), 50)
    for i in np.flatnonzero(np.isnan(risk[:, -1])):
        _moving_grid(models[i], starts[i], floor, risk[i])
    return np.minimum(risk, 1.0)


@jit
def _band(nodes: Array, mean: float, sd: float) -> tuple[int, int]:
    """The nodes within reach of a normal distribution; at least one."""
    first = min(int(np.searchsorted(nodes, mean - REACH * sd)), len(nodes) - 1)
    return first, max(int(np.searchsorted(nodes, mean + REACH * sd)), first + 1)


@jit
def _fill(row: Array, nodes: Array, weights: Array, mean: float, sd: float, floor: float, top: float) -> float:
    """Write the chances of moving to ``nodes`` and return the chance of extinction.

    The row is scaled to its exact total, so that error in the total cannot build up over the
    years. Whatever passes ``top`` stays at the last node.
    """
    lost, beyond = below((floor - mean) / sd), 0.0
    if mean + REACH * sd > top:
        beyond = below((mean - top) / sd)
    total = 0.0
    for j in range(len(row)):
        z = (nodes[j] - mean) / sd
        row[j] = weights[j] * math.exp(-0.5 * z * z)
        total += row[j]
    scale = max(1 - lost - beyond, 0.0) / total if total > 1e-200 else 0.0
    for j in range(len(row)):
        row[j] *= scale
    row[-1] += beyond
    return lost


@jit
def _fixed_grids(models: Array, starts: Array, floor: float, risk: Array) -> None:
    for i in range(len(models)):
        p, x = models[i], starts[i]
        if x < floor:
            risk[i] = 1.0
        elif p[SIGMA2_E] == 0 and p[SIGMA2_D] == 0:
            for year in range(risk.shape[1]):
                x = step(p, x)[0] if x >= floor else x
                risk[i, year] = 1.0 if x < floor else 0.0
        elif not _fixed_grid(p, x, floor, risk[i]):
            risk[i] = math.nan


@jit
def _fixed_grid(p: Array, x0: float, floor: float, risk: Array) -> bool:
    top = grid.ceiling(p, floor, x0, len(risk), _MAX_NODES)
    if math.isnan(top):
        return False
    nodes, weights = grid.build(p, floor, floor, top, top, _MAX_NODES)
    n = len(nodes)
    if n == 0:
        return False
    # The start is one more source, which nothing returns to.
    means, sds, lost = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    first, offset = np.empty(n + 1, np.int64), np.zeros(n + 2, np.int64)
    for i in range(n + 1):
        means[i], sds[i] = step(p, nodes[i] if i < n else x0)
        first[i], last = _band(nodes, means[i], sds[i])
        offset[i + 1] = offset[i] + last - first[i]
        lost[i] = -1.0  # a row is filled when the population first reaches it
    if offset[-1] > _MAX_ENTRIES:
        return False
    entries, mass, ahead = np.empty(offset[-1]), np.zeros(n + 1), np.zeros(n + 1)
    mass[n], gone = 1.0, 0.0
    for year in range(len(risk)):
        dying, alive = 0.0, 0.0
        for i in range(n + 1):
            here = mass[i]
            if here > _NEGLIGIBLE:
                row, j = entries[offset[i] : offset[i + 1]], first[i]
                if lost[i] < 0:
                    lost[i] = _fill(row, nodes[j:], weights[j:], means[i], sds[i], floor, top)
                target = ahead[j:]
                for k in range(len(row)):
                    target[k] += here * row[k]
                dying += here * lost[i]
                alive += here
        gone += dying
        risk[year] = gone
        hazard, change = (dying / alive if alive > 0 else 0.0), 0.0
        for i in range(n + 1):
            change += abs(ahead[i] - (1 - hazard) * mass[i])
            mass[i], ahead[i] = ahead[i], 0.0
        if change * (len(risk) - year) < 1e-9:  # the shape has settled, so the hazard is constant
            for later in range(year + 1, len(risk)):
                alive *= 1 - hazard
                gone += alive * hazard
                risk[later] = gone
            break
    return True


def _moving_grid(p: Array, x0: float, floor: float, risk: Array) -> None:
    """For noise too slight for one grid to span the range: a new grid each year, around the population."""
    nodes, mass, gone = np.array([x0]), np.ones(1), 0.0
    for year in range(len(risk)):
        if len(nodes):
            nodes, mass, lost = _advance(p, nodes, mass, floor)
            gone += lost
        risk[year] = gone
    if math.isnan(gone):
        risk[:] = math.nan


@jit
def _advance(p: Array, nodes: Array, mass: Array, floor: float) -> tuple[Array, Array, float]:
    low, top, source_top, lost = math.inf, -math.inf, -math.inf, 0.0
    for i in range(len(nodes)):
        mean, sd = step(p, nodes[i])
        if mass[i] > _NEGLIGIBLE:
            reach = math.sqrt(2 * math.log(mass[i] / _NEGLIGIBLE)) * sd
            low, top, source_top = min(low, mean - reach), max(top, mean + reach), nodes[i]
            lost += mass[i] * below((floor - mean) / sd)
    if top <= floor:
        return np.empty(0), np.empty(0), lost
    targets, weights = grid.build(p, floor, max(low, floor), top, source_top, _MAX_NODES)
    if len(targets) == 0:
        return targets, weights, math.nan
    ahead, row = np.zeros(len(targets)), np.empty(len(targets))
    for i in range(len(nodes)):
        if mass[i] > _NEGLIGIBLE:
            mean, sd = step(p, nodes[i])
            first, last = _band(targets, mean, sd)
            _fill(row[: last - first], targets[first:], weights[first:], mean, sd, floor, math.inf)
            for j in range(first, last):
                ahead[j] += mass[i] * row[j - first]
    return targets, ahead, lost


def mean_time(p: Array, x0: float, floor: float) -> float:
    """The mean year of extinction where that is certain; NaN if the grid would be too large."""
    from scipy import special

    # Without density dependence, time far above the threshold is distance over drift.
    free = p[ALPHA] == 0
    top = max(x0, math.log1p(p[SIGMA2_D]) + 14) + 12 * step(p, x0)[1] if free else math.nan
    top = float(np.fmin(top, grid.ceiling(p, floor, x0, 10**15, _MAX_NODES)))
    nodes, weights = grid.build(p, floor, floor, top, top, _MAX_DENSE)
    if len(nodes) == 0:
        return math.nan
    means, sds = np.array([step(p, x) for x in [*nodes, x0]]).T
    moves, costs = np.zeros((len(means), len(means))), np.ones(len(means))
    exits = np.array(
        [_fill(row[:-1], nodes, weights, m, sd, floor, top) for row, m, sd in zip(moves, means, sds, strict=True)]
    )
    if free:
        if not step(p, top)[0] < top:  # the drift is too slight for floating point
            return math.nan
        z = (means - top) / sds
        excess = sds * (z * special.ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        costs += (excess + special.ndtr(z) * (top - nodes[-1])) / (top - step(p, top)[0])
    time = float(absorption.accumulated(moves, exits, costs)[-1])
    return time if math.isfinite(time) else math.nan
