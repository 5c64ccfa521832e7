"""The size classes of an IPM, and how a distribution of sizes is shared among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from demovar._base.arrays import Array

RULES = ["midpoint", "simpson"]
EVICTIONS = ["rescale", "truncate", "none"]
MAX_CELLS = 3000


@dataclass(frozen=True)
class Normal:
    """Normal sizes, with the methods of a SciPy distribution that the mesh needs."""

    mean: Array
    sd: Array

    def logpdf(self, y: Array) -> Array:
        """The log density."""
        z = y - self.mean
        z *= z
        z *= -0.5 / self.sd**2
        z -= np.log(self.sd * np.sqrt(2 * np.pi))
        return z

    def cdf(self, y: float) -> Array:
        """The share below ``y``."""
        return special.ndtr((y - self.mean) / self.sd)

    def sf(self, y: float) -> Array:
        """The share above ``y``."""
        return special.ndtr((self.mean - y) / self.sd)

    def median(self) -> Array:
        """The median."""
        return self.mean

    def std(self) -> Array:
        """The standard deviation."""
        return self.sd


@dataclass(frozen=True)
class Mesh:
    """Nodes and weights of the midpoint rule or Simpson's 3/8 rule between two limits."""

    lower: float
    upper: float
    cells: int
    rule: str

    @cached_property
    def sizes(self) -> Array:
        """The nodes. Simpson's rule rounds the cells up to a multiple of three, and takes their edges."""
        if self.rule == "simpson":
            return np.linspace(self.lower, self.upper, -(-self.cells // 3) * 3 + 1)
        return self.lower + (np.arange(self.cells) + 0.5) * (self.upper - self.lower) / self.cells

    @cached_property
    def weights(self) -> Array:
        """The range of sizes that each node stands for."""
        weights = np.ones(len(self.sizes))
        if self.rule == "simpson":
            weights *= 3
            weights[::3], weights[[0, -1]] = 2, 1
        return weights * (self.upper - self.lower) / weights.sum()

    def shares(self, distribution: Any, eviction: str) -> Array:
        """Share each distribution among the nodes, which lie along the second-last axis.

        What falls outside the limits is lost (``none``), or shared back in proportion, by the exact
        probability inside (``truncate``) or by the sum over the nodes (``rescale``).
        """
        shares = np.asarray(distribution.logpdf(self.sizes[:, None]), dtype=float)
        if eviction == "rescale":  # a distribution far outside goes to the nearest node, not to 0 / 0
            shares -= np.maximum(shares.max(axis=-2, keepdims=True), -1e300)
        # Products of tinier shares would be subnormal numbers, which are many times slower.
        far = shares < -200
        np.exp(np.maximum(shares, -200, out=shares), out=shares)
        shares[far] = 0
        shares *= self.weights[:, None]
        if eviction == "none":
            return shares
        inside = shares.sum(axis=-2, keepdims=True)
        if eviction == "truncate":
            below, above = distribution.cdf(self.lower), distribution.sf(self.upper)
            exact = np.where(below < 0.5, distribution.cdf(self.upper) - below, distribution.sf(self.lower) - above)
            # Where nearly all is evicted the density falls too steeply for the nodes to follow.
            inside = np.where(exact > 0.01, exact, inside)
        shares /= np.maximum(inside, 1e-300)
        return shares
