"""The search for the smallest whole size at which the risk meets a target."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from demovar._base.arrays import Array


@dataclass
class Search:
    """Risks by size for some models, each worked out at most once.

    Risk need not fall as size rises, so a search climbs a ladder of sizes to the first that meets
    the target, and only then bisects the last rung. ``evaluate(size, rows)`` gives the risk of the
    models numbered ``rows``. Sizes within a share ``precision`` of each other are not told apart.
    """

    evaluate: Callable[[int, Array], Array]
    models: int
    ladder: list[int]
    precision: float = 0.0
    known: dict[int, Array] = field(default_factory=dict)

    def risks(self, size: int, rows: Array | None = None) -> Array:
        """The risk of the chosen models, or of all."""
        rows = np.arange(self.models) if rows is None else rows
        values = self.known.setdefault(size, np.full(self.models, np.nan))
        if len(missing := rows[np.isnan(values[rows])]):
            values[missing] = self.evaluate(size, missing)
        return values[rows]

    def mean(self, size: int) -> float:
        """The risk averaged over the models."""
        return float(self.risks(size).mean())

    def curve(self) -> dict[int, float]:
        """The mean risk at every size where it is known."""
        return {size: self.mean(size) for size in sorted(self.known) if not np.isnan(self.known[size]).any()}

    def smallest(self, target: float) -> float:
        """The smallest size whose mean risk is at most ``target``; infinite if none is found."""
        size = next((size for size in self.ladder if self.mean(size) <= target), None) or self._in_dip(target)
        if size is None:
            return math.inf
        curve = self.curve()
        size = min(n for n, risk in curve.items() if risk <= target)
        below = max((n for n in curve if n < size), default=size - 1)
        return self._narrow(below, size, lambda n: self.mean(n) <= target, lambda n: self._excess(n, target))

    def _excess(self, size: int, target: float) -> float:
        return math.log(max(self.mean(size), 1e-12) / target)

    def _in_dip(self, target: float) -> int | None:
        """Under overshoot the lowest risk may lie between two rungs, so close in on it."""
        for _ in range(6):
            sizes, risks = map(np.array, zip(*self.curve().items(), strict=True))
            best = int(risks.argmin())
            if not 0 < best < len(sizes) - 1:
                break
            if risks[best] - (max(risks[best - 1], risks[best + 1]) - risks[best]) > target:
                break  # too shallow to hide a point below the target
            for neighbour in sizes[[best - 1, best + 1]]:
                if self.mean(size := round(math.sqrt(float(neighbour) * sizes[best]))) <= target:
                    return size
        return None

    def quantiles(self, target: float, shares: Iterable[float]) -> list[float]:
        """Quantiles of each model's own smallest size. Only the models still in question are projected."""
        waiting, below = np.arange(self.models), self.ladder[0] - 1
        found: list[float] = []
        ranks = [max(1, math.ceil(share * self.models - 1e-9)) for share in shares]
        for size in sorted({*self.ladder, *self.curve()}):
            met = self.risks(size, waiting) <= target
            done, fresh = self.models - len(waiting), waiting[met]
            while len(found) < len(ranks) and (needed := ranks[len(found)] - done) <= len(fresh):
                found.append(self._ranked(below, size, fresh, needed, target))
            if len(found) == len(ranks):
                break
            waiting, below = waiting[~met], size
        return [*found, *[math.inf] * (len(ranks) - len(found))]

    def _ranked(self, low: int, high: int, rows: Array, needed: int, target: float) -> float:
        def enough(size: int) -> bool:
            nonlocal rows, needed
            met = self.risks(size, rows) <= target
            if met.sum() >= needed:
                rows = rows[met]
                return True
            rows, needed = rows[~met], needed - int(met.sum())
            return False

        return self._narrow(low, high, enough)

    def _narrow(
        self, low: int, high: int, meets: Callable[[int], bool], excess: Callable[[int], float] | None = None
    ) -> int:
        """Shrink a bracket. Log risk is nearly linear in log size, so interpolate, and halve where that stalls."""
        stalled = 0
        while high - low > max(1, self.precision * high):
            width, share = high - low, 0.5
            if excess and stalled < 2:
                share = excess(low) / (excess(low) - excess(high))
            middle = min(max(round(low * (high / low) ** share), low + 1), high - 1)
            low, high = (low, middle) if meets(middle) else (middle, high)
            stalled = stalled + 1 if high - low > width / 2 else 0
        return high
