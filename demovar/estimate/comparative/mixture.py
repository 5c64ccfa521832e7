"""Intervals that allow for not knowing λ or α.

Given λ, a coefficient or a prediction has a t distribution. These are mixed over λ in proportion to
the restricted likelihood, which is the posterior under flat priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from demovar._base import checks
from demovar._base.arrays import Array
from demovar.estimate.comparative.likelihood import Likelihood
from demovar.estimate.comparative.search import Profile

_NORMAL = 1e9  # degrees of freedom


class Support(NamedTuple):
    """One value of λ or α, the scale of V there, and their share of the weight."""

    theta: float
    scale: float
    weight: float


@dataclass(frozen=True)
class Mixture:
    """Weighted t distributions: a row per component and a column per quantity."""

    weight: Array
    centre: Array
    spread: Array
    dof: float

    @classmethod
    def pooled(cls, parts: Sequence["Mixture"]) -> "Mixture":
        """Equal shares of several mixtures."""
        weight = np.concatenate([part.weight for part in parts]) / len(parts)
        centre, spread = np.vstack([part.centre for part in parts]), np.vstack([part.spread for part in parts])
        return cls(weight, centre, spread, parts[0].dof)

    def cdf(self, values: Array | float) -> Array:
        """The probability below a value of each quantity."""
        return self.weight @ special.stdtr(self.dof, (values - self.centre) / self.spread)

    def quantile(self, share: float) -> Array:
        """A quantile of each quantity, by bisection between those of the components."""
        ends = self.centre + self.spread * special.stdtrit(self.dof, share)
        low, high = ends.min(axis=0), ends.max(axis=0)
        for _ in range(26 if len(ends) > 1 else 0):
            middle = (low + high) / 2
            under = self.cdf(middle) < share
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return (low + high) / 2

    def interval(self, level: float) -> Array:
        """The central interval of each quantity, a row each."""
        return np.column_stack([self.quantile(tail) for tail in checks.tails(level)])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draws of the first quantity."""
        part = rng.choice(len(self.weight), n, p=self.weight)
        return self.centre[part, 0] + self.spread[part, 0] * rng.standard_t(self.dof, n)


def degrees(likelihood: Likelihood) -> float:
    """The components' degrees of freedom. With sampling error σ² is mixed over too, and they are normal."""
    return likelihood.dof if likelihood.covariance.error is None else _NORMAL


def support(likelihood: Likelihood, profile: Profile) -> list[Support]:
    """Values of θ and σ² that stand for their posterior. The prior is flat in λ up to 1, or in αT/(1 + αT)."""
    restricted, covariance = replace(likelihood, reml=True), likelihood.covariance
    grid = profile.scan.index.to_numpy()
    if not profile.is_fixed:  # the rise to a singular λ is not evidence for it
        grid = grid[grid <= (np.inf if covariance.ou else max(1.0, profile.interval(likelihood)[1]))]
        grid = np.unique([*grid[::4], grid[-1], profile.estimate])
    found = {theta: restricted.integrated(theta) for theta in grid}
    weights = np.ones(1)
    for _ in range(0 if profile.is_fixed else 30):
        grid = np.array(sorted(found))
        logliks = np.array([found[theta][0] for theta in grid])
        height = np.exp(logliks - logliks.max())
        width = np.diff(grid / (grid + 1 / covariance.depths.mean()) if covariance.ou else grid)
        weights = height * (np.append(width, 0) + np.append(0, width)) / 2
        coarse = width * np.maximum(height[1:], height[:-1]) > 0.1 * weights.sum()
        if not coarse.any():
            break
        found |= {theta: restricted.integrated(theta) for theta in ((grid[1:] + grid[:-1]) / 2)[coarse]}
    points = [
        Support(theta, scale, weight * share)
        for theta, weight in zip(grid, weights / weights.sum(), strict=True)
        for scale, share in zip(*found[theta][1:], strict=True)
        if weight * share > 1e-5
    ]
    total = sum(point.weight for point in points)
    return [point._replace(weight=point.weight / total) for point in points]


def coefficients(likelihood: Likelihood, points: Sequence[Support], rows: Array | None = None) -> Mixture:
    """The distribution of the coefficients, or of the regression line at ``rows`` of a design matrix."""
    rows = np.eye(likelihood.x.shape[1]) if rows is None else rows
    centre, spread = [], []
    for theta, scale, _ in points:
        solution = likelihood.solve(theta, scale)
        sigma2 = (solution.residuals**2).sum() / likelihood.dof if likelihood.covariance.error is None else 1.0
        centre.append(rows @ solution.coef[:, 0])
        spread.append(np.sqrt(sigma2 * ((rows @ solution.root) ** 2).sum(axis=1)) + 1e-300)
    return Mixture(np.array([p.weight for p in points]), np.array(centre), np.array(spread), degrees(likelihood))
