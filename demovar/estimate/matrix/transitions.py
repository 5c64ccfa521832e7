"""The matrix and the variances that follow from individual transitions, by age or by stage.

An individual leaves next year the reproductive value W: its own if it survives, plus its recruits'.
σd² = Σ u_j Var[W | class j] within years, and σe² is the variance of Σ u_j W̄_j between years.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from demovar._base.arrays import Array
from demovar.estimate.individuals.resampling import pooled_errors, totals
from demovar.models.eigen import Eigen, dominant

MAX_CLASSES = 100
FEWEST_YEARS = 3


@dataclass(frozen=True, eq=False)
class Transitions:
    """Records as numbers, one entry per individual and year.

    Attributes
    ----------
    stage, fate : array of int
        The class this year and next. The fate of the dead is the number of classes.
    year : array of int
        Numbered from 0.
    offspring : array
        A column for each kind of offspring that was counted.
    yields : array
        The recruits to each class (columns) from one offspring of each kind (rows).
    assumed : array
        The columns of U for classes with no records; 0 elsewhere.
    """

    stage: Array
    fate: Array
    year: Array
    offspring: Array
    yields: Array
    assumed: Array

    @property
    def size(self) -> int:
        """The number of classes."""
        return len(self.assumed)

    @cached_property
    def counts(self) -> Array:
        """How many went from each class (columns) to each fate (rows, the dead last)."""
        return np.bincount(self.fate * self.size + self.stage, minlength=self.size * (self.size + 1)).reshape(
            -1, self.size
        )

    @cached_property
    def n(self) -> Array:
        """The number of records in each class."""
        return self.counts.sum(axis=0)

    def matrices(self, counts: Array, offspring: Array) -> tuple[Array, Array]:
        """U and F from counts of fates and sums of offspring by class, or from stacks of them."""
        n = np.maximum(counts.sum(axis=-2, keepdims=True), 1e-300)
        return counts[..., :-1, :] / n + self.assumed, self.yields.T @ offspring / n

    @cached_property
    def rates(self) -> tuple[Array, Array]:
        """U and F, as means over all records."""
        return self.matrices(self.counts, totals(self.stage, self.offspring, self.size).T)

    @cached_property
    def eigen(self) -> Eigen:
        """λ, u and v."""
        return dominant(np.add(*self.rates))

    @cached_property
    def _values(self) -> Array:
        """The two terms of W for each record: recruits, and the individual itself."""
        v = self.eigen.v
        return np.column_stack([self.offspring @ (self.yields @ v), np.append(v, 0)[self.fate]])

    @cached_property
    def _cell(self) -> Array:
        return self.year * self.size + self.stage

    @cached_property
    def cell_sizes(self) -> Array:
        """The number of records by year (rows) and class."""
        return np.bincount(self._cell, minlength=(self.year.max() + 1) * self.size).reshape(-1, self.size)

    @cached_property
    def _deviations(self) -> tuple[Array, Array]:
        """The terms of W about their mean in the class and year, and each record's share of a degree of freedom.

        A class that never has two records in a year is compared across years instead.
        """
        cell = np.where((self.cell_sizes.max(axis=0) > 1)[self.stage], self._cell, self.stage)
        n = np.bincount(cell)[cell]
        return self._values - totals(cell, self._values)[cell] / n[:, None], 1 - 1 / n

    @cached_property
    def degrees(self) -> Array:
        """The degrees of freedom of each class's variance."""
        return np.bincount(self.stage, self._deviations[1], self.size).round()

    @cached_property
    def _spread(self) -> tuple[Array, Array]:
        """The variance in value of the recruits from one offspring of each kind, and its gradient in v.

        A yield of at most 1 is a chance of becoming a recruit; a larger one is a Poisson mean.
        """
        v, yields = self.eigen.v, self.yields
        mean = yields @ v * (yields.sum(axis=1) <= 1 + 1e-9)
        return yields @ v**2 - mean**2, 2 * yields * (v - mean[:, None])

    @cached_property
    def _squares(self) -> Array:
        deviations, share = self._deviations
        recruits, own = deviations.T
        return np.column_stack([recruits**2 + share * (self.offspring @ self._spread[0]), own**2, 2 * recruits * own])

    @cached_property
    def variances(self) -> Array:
        """Var[W | class] by class (rows), in its fecundity, survival and covariance parts."""
        parts = totals(self.stage, self._squares, self.size) / np.maximum(self.degrees, 1)[:, None]
        v = self.eigen.v
        parts[:, 1] += v**2 @ self.assumed - (v @ self.assumed) ** 2
        return parts

    def influence(self) -> tuple[Array, Array]:
        """What each record adds to the error of the parts of σd², and its share of the information.

        A record acts through its class's variance, and through the matrix, which sets u and v.
        """
        (value, u, v), (deviations, share), stage = self.eigen, self._deviations, self.stage
        weight = (u / np.maximum(self.degrees, 1))[stage]
        direct = weight[:, None] * pooled_errors(self._squares, share, self.variances[stage])
        by_young = self.yields.T @ (self.offspring.T @ (weight[:, None] * deviations))
        by_fate = totals(self.fate, weight[:, None] * deviations, self.size + 1)[:-1]
        of_assumed = 2 * (v * (self.assumed @ u) - self.assumed @ (u * (v @ self.assumed)))
        in_v = [
            2 * by_young[:, 0] + (weight * share) @ self.offspring @ self._spread[1],
            2 * by_fate[:, 1] + of_assumed,
            2 * (by_young[:, 1] + by_fate[:, 0]),
        ]
        matrix = np.add(*self.rates)
        response = np.linalg.pinv(value * np.eye(self.size) - matrix + np.outer(u, v))
        for part, total in enumerate(u @ self.variances):
            in_u = self.variances[:, part] + total * (1 - 2 * v)  # with Σu and v·u held at 1
            slope = np.outer(in_u @ response, u) + np.outer(v, response @ (in_v[part] - 2 * total * u))
            own = np.vstack([slope, np.zeros(self.size)])[self.fate, stage]
            young = (self.offspring * (self.yields @ slope).T[stage]).sum(axis=1)
            direct[:, part] += (own + young - (slope * matrix).sum(axis=0)[stage]) / self.n[stage]
        return direct, weight * share

    @cached_property
    def yearly(self) -> pd.DataFrame:
        """By year: records, growth Σ u W̄, its sampling variance, and whether it counts towards σe².

        Classes missing from a year are taken to have fared like those present. A year counts if
        classes with two or more records hold at least half the recorded reproductive value.
        """
        (value, u, v), n = self.eigen, self.cell_sizes
        importance = u * v * (self.n > 0)
        total = importance.sum() or 1.0
        seen = (n > 0) @ importance / total
        seen[seen < 1e-9] = np.nan
        excess = np.bincount(self._cell, self._values.sum(axis=1) - value * v[self.stage], n.size).reshape(n.shape)
        squares = np.bincount(self.stage, self._deviations[0].sum(axis=1) ** 2, self.size)
        per_record = (n > 0) / np.maximum(n, 1)
        return pd.DataFrame(
            {
                "n": n.sum(axis=1),
                "growth_rate": value + (excess * per_record) @ u / seen,
                "sampling_variance": per_record @ (u**2 * squares / np.maximum(self.degrees, 1)) / seen**2,
                "used": (n > 1) @ importance >= total / 2,
            }
        )

    @cached_property
    def sigma2_e(self) -> float:
        """The variance of growth between years less its sampling part. It may be negative; NaN with too few years."""
        years = self.yearly[self.yearly["used"]]
        if len(years) < FEWEST_YEARS:
            return np.nan
        return float(years["growth_rate"].var() - years["sampling_variance"].mean())
