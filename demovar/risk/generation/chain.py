"""The Markov chain on population size, with the sex ratio averaged out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from demovar._base.arrays import Array
from demovar._base.compiled import in_chunks, jit
from demovar._base.errors import DataError
from demovar.models.generation import GenerationModel
from demovar.risk.generation.dynamics import NS, PS, SEXES, K, offspring, pack

MAX_STATES = 2_500
TOLERANCE = 1e-9


class TooLarge(DataError):
    """The chain would need more states than are allowed."""


@dataclass(frozen=True)
class Chain:
    """Sizes from the threshold up, the last standing for all beyond it.

    ``tiny`` is the chance below which a move is left out.
    """

    p: Array
    sizes: Array
    tiny: float
    moves: Array
    exits: Array

    @property
    def closed(self) -> bool:
        """Whether the last state stands exactly for larger ones: none exist, or all crash at once."""
        last = float(self.sizes[-1])
        return self.p[SEXES] == PS or (last > self.p[K] and offspring(self.p, last - 1, 1.0) < 1e-14 < self.exits[-1])

    def first_step(self, females: float, males: float) -> tuple[Array, float]:
        """The chance of each state, and of extinction, one generation after a known start."""
        row = np.zeros(self.sizes[-1] + 1)
        _add(row, self.p, 1.0, offspring(self.p, females, males), self.tiny)
        return row[self.sizes[0] :], float(row[: self.sizes[0]].sum())


def build(
    model: GenerationModel, threshold: float, tiny: float, enough: Callable[[Chain], bool], most: int = MAX_STATES
) -> Chain:
    """Add states until ``enough`` finds that those left out cannot matter."""
    p, first = pack(model), math.ceil(threshold)
    typical = max(first, p[K] if math.isfinite(p[K]) else 0)
    last = int(typical if p[SEXES] == PS else 1.5 * typical + 8 * math.sqrt(typical) + 20)
    while last <= most:
        if enough(chain := _chain(model, first, last, tiny)):
            return chain
        last = most + 1 if last == most else min(int(1.5 * last), most)
    raise TooLarge(
        f"The exact chain is limited to {most:,} individuals, and this population may exceed that. "
        "Use extinction_risk with method='simulation'."
    )


def curves(
    model: GenerationModel,
    starts: Sequence[tuple[float, float]],
    threshold: float,
    horizon: int,
    most: int = MAX_STATES,
) -> Array:
    """The chance of extinction by each generation (columns) from each start (rows)."""
    risk = np.empty((len(starts), horizon))

    def enough(chain: Chain) -> bool:
        mass, risk[:, 0] = map(np.array, zip(*(chain.first_step(*start) for start in starts), strict=True))
        visits = np.zeros(len(starts))
        for step in range(1, horizon):
            visits += mass[:, -1]
            risk[:, step] = risk[:, step - 1] + mass @ chain.exits
            mass = mass @ chain.moves
            mass[mass < 1e-200] = 0  # arithmetic on subnormal numbers is very slow
        return chain.closed or visits.max() < TOLERANCE or (math.isinf(chain.p[K]) and _safe_at_top(chain, horizon))

    if (alive := np.sum(starts, axis=1) >= threshold).any():
        build(model, threshold, 1e-25, enough, most)
    return np.where(alive[:, None], np.minimum(risk, 1.0), 1.0)


def _safe_at_top(chain: Chain, horizon: int) -> bool:
    """Without regulation a larger population is never worse off, so the last state bounds the rest."""
    risk = chain.exits
    for _ in range(horizon):
        risk = chain.exits + chain.moves @ risk
    return bool(risk[-1] < TOLERANCE)


@lru_cache(maxsize=2)  # choosing the method and running it ask for the same chain
def _chain(model: GenerationModel, first: int, last: int, tiny: float) -> Chain:
    p, rows = pack(model), np.zeros((last + 1 - first, last + 1))
    in_chunks(lambda i, j: _fill(rows[i:j], p, first + i, tiny), len(rows), 64)
    return Chain(p, np.arange(first, last + 1), tiny, rows[:, first:].copy(), rows[:, :first].sum(axis=1))


@jit
def _fill(rows: Array, p: Array, first: int, tiny: float) -> None:
    """Each row mixes over the binomial number of females, pooling those with the same outcome."""
    for i in range(len(rows)):
        size = first + i
        if p[SEXES] == NS:
            _add(rows[i], p, 1.0, offspring(p, size / 2, size / 2), tiny)
            continue
        pooled, mean, scale = 0.0, 0.0, math.lgamma(size + 1) - size * math.log(2)
        for females in range(size + 1):
            weight = math.exp(scale - math.lgamma(females + 1) - math.lgamma(size - females + 1))
            if weight > tiny:
                expected = offspring(p, float(females), float(size - females))
                if expected != mean:
                    _add(rows[i], p, pooled, mean, tiny)
                    pooled, mean = 0.0, expected
                pooled += weight
        _add(rows[i], p, pooled, mean, tiny)


@jit
def _add(row: Array, p: Array, weight: float, mean: float, tiny: float) -> None:
    """Add ``weight`` times the distribution of offspring. Overshoot goes to the last state: it is not yet dead."""
    last = len(row) - 1
    if mean == 0 or p[SEXES] == PS:
        row[min(int(mean), last)] += weight
        return
    peak = int(min(mean, last - 1))
    height = weight * math.exp(peak * math.log(mean) - mean - math.lgamma(peak + 1))
    k, chance, total = peak, height, 0.0
    while k >= 0 and chance > tiny:
        row[k] += chance
        total += chance
        chance *= k / mean
        k -= 1
    if mean >= last:
        row[last] += weight - total
        return
    # A thin tail is summed: found by subtraction, its rounding error would pass for a way to die.
    k, chance = peak + 1, height * mean / (peak + 1)
    while chance > tiny:
        row[min(k, last)] += chance
        k += 1
        chance *= mean / k
