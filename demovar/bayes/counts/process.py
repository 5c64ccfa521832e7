"""The count model in NumPy, over many draws at once: its natural parameters, forecasts and replicas."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from demovar._base.arrays import Array
from demovar.bayes.counts.model import Counts
from demovar.estimate.counts.likelihood import natural
from demovar.models.count import box_cox

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(13)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_LARGEST = math.log(1e15)


@dataclass(frozen=True)
class Process:
    """The model at each of several sets of sampled parameters. ``x`` is ln N, with a row per set."""

    counts: Counts
    values: Mapping[str, Array]

    def _column(self, name: str) -> Array:
        return np.reshape(self.values[name], (-1, 1))

    @cached_property
    def _density(self) -> tuple[Array, Array]:
        """Growth at the geometric mean size, and the coefficient of the density term there."""
        terms = box_cox(self.counts.reference, self._column("theta"))
        strength = self._column("regulation") * self.counts.reference.std() / terms.std(axis=1, keepdims=True)
        return self._column("growth") + strength * terms.mean(axis=1, keepdims=True), strength

    @cached_property
    def slopes(self) -> Array:
        """The covariates' effects per unit, a column each."""
        return self._effects / self.counts.covariates.iloc[:-1].std().to_numpy()

    @cached_property
    def _effects(self) -> Array:
        return np.hstack([self._column("growth")[:, :0], *map(self._column, self.counts.effects)])

    def natural(self, added: Array, shift: Array | float = 0.0) -> dict[str, Array]:
        """The parameters as count fits name them, where covariates add a variance and shift growth."""
        growth, strength = (column[:, 0] for column in self._density)
        sigma2_e, theta = self.values["sigma_e"] ** 2, self.values["theta"]
        found = {"sigma2_e": sigma2_e, "sigma2_d": self.values["sigma2_d"], "theta": theta}
        if self.counts.observation == "lognormal":
            known = np.nan_to_num(self.counts.known[self.counts.seen]).mean()
            found["sigma2_obs"] = self.values["sigma_obs"] ** 2 + known
        found |= natural(growth + shift, strength, theta, sigma2_e + added, self.counts.centre)
        return found | dict(zip(self.counts.slopes, self.slopes.T, strict=True))

    def change(self, x: Array, step: int | None = None) -> tuple[Array, Array]:
        """The mean and variance of the change in ln N, with the covariates of ``step`` or at their means."""
        growth, strength = self._density
        noise = self._column("sigma2_d") * np.exp(-np.maximum(x, self.counts.floor))
        crowding = np.clip(box_cox(x - self.counts.centre, self._column("theta")), -1e100, 1e100)
        mean, variance = growth - strength * crowding - noise / 2, self._column("sigma_e") ** 2 + noise
        if step is None:
            return mean, variance
        weather = self.counts.weather[step][:, None]
        return mean + self._effects @ np.nan_to_num(weather), variance + self._effects**2 @ np.isnan(weather)

    def _error(self, year: int) -> Array:
        return self._column("sigma_obs") ** 2 + np.nan_to_num(self.counts.known[year])

    def replicas(self, first: Array, rng: np.random.Generator) -> Array:
        """A simulated count for every year from ln N in the first; 0 once the population has died out."""
        x, counts = np.reshape(first, (-1, 1)), []
        alive = np.ones(x.shape, dtype=bool)
        for year in range(len(self.counts.count)):
            if year:
                mean, variance = self.change(x, year - 1)
                x = np.clip(rng.normal(x + mean, np.sqrt(variance)), -_LARGEST * 10, _LARGEST)
                alive &= x >= self.counts.floor
            size = alive * np.exp(rng.normal(x, np.sqrt(self._error(year))))
            counts.append(rng.poisson(size) if self.counts.observation == "poisson" else size)
        return np.hstack(counts)

    def forecasts(self) -> tuple[Array, Array]:
        """The log density of each count after the first given the counts before it, and its residual in SDs.

        The true sizes are integrated out by a filter that treats each year's ln N as normal. That is
        exact for a step between exact counts, and it is the Kalman filter where the model is linear.
        """
        counts, shape = self.counts, self._column("growth").shape
        x, spread = np.full(shape, counts.log[0]), self._error(0)
        if counts.observation == "poisson":
            x, spread = np.full(shape, math.log(counts.count[0] + 0.5)), np.full(shape, 1 / (counts.count[0] + 0.5))
        densities, residuals = [], []
        for year in range(1, len(counts.count)):
            means, variances = self._ahead(x, spread, year - 1)
            x, spread = _moments(_WEIGHTS, means, variances)
            if not counts.seen[year]:
                continue
            if counts.observation == "poisson":
                residuals.append((counts.log[year] - x) / np.sqrt(spread + np.exp(-x)))
                density, x, spread = _poisson_update(x, spread, counts.count[year])
            else:
                residuals.append((counts.log[year] - x) / np.sqrt(spread + self._error(year)))
                density, x, spread = _normal_update(means, variances, counts.log[year], self._error(year))
            densities.append(density)
        return np.hstack(densities), np.hstack(residuals)

    def _ahead(self, x: Array, spread: Array, step: int) -> tuple[Array, Array]:
        """Next year's ln N as a mixture of normals, one for each overlapping piece of this year's."""
        half = np.sqrt(spread) / 2
        nodes = x + math.sqrt(3) * half * _NODES
        lowest = np.where(
            spread > 0, np.nanmin(self.counts.log) - 10, -1e100
        )  # a far node's crash would swamp the rest
        down, up = (np.maximum(nodes + side + self.change(nodes + side, step)[0], lowest) for side in (-half, half))
        return (down + up) / 2, self.change(nodes, step)[1] + ((up - down) / 2) ** 2


def _moments(weights: Array, means: Array, variances: Array | float) -> tuple[Array, Array]:
    mean = (weights * means).sum(axis=1, keepdims=True)
    return mean, (weights * (variances + (means - mean) ** 2)).sum(axis=1, keepdims=True)


def _normal_update(means: Array, variances: Array, y: float, error: Array) -> tuple[Array, Array, Array]:
    total = variances + error
    logs = np.log(_WEIGHTS) - ((y - means) ** 2 / total + np.log(2 * math.pi * total)) / 2
    density = special.logsumexp(logs, axis=1, keepdims=True)
    offset, spread = _moments(np.exp(logs - density), (means - y) * error / total, variances * error / total)
    return density, y + offset, spread


def _poisson_update(x: Array, spread: Array, count: float) -> tuple[Array, Array, Array]:
    """Gauss–Hermite quadrature about the mode, which Wright's omega function gives outright."""
    omega = special.wrightomega(np.log(spread) + x + spread * count)
    mode = np.where(omega > 1, np.log(np.maximum(omega, 1) / spread), x + spread * count - omega)
    width = np.sqrt(spread / (1 + omega))
    nodes = mode + width * _NODES
    logs = count * nodes - np.exp(nodes) - special.gammaln(count + 1) - (nodes - x) ** 2 / (2 * spread)
    logs += np.log(_WEIGHTS * width / np.sqrt(spread)) + _NODES**2 / 2
    density = special.logsumexp(logs, axis=1, keepdims=True)
    return density, *_moments(np.exp(logs - density), nodes, 0.0)
