"""The likelihood of a count model over θ and σe², and its maximum."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar.estimate.counts import covariates as weather
from demovar.estimate.counts import regression
from demovar.estimate.counts.series import Steps
from demovar.models.count import box_cox, equilibrium

NO_DENSITY = (math.nan, math.nan)
# The range of θ under each model; None where the user's bounds apply.
MODELS: dict[str, tuple[float, float] | None] = {
    "density-independent": NO_DENSITY,
    "gompertz": (0.0, 0.0),
    "logistic": (1.0, 1.0),
    "theta-logistic": None,
}


@dataclass(frozen=True)
class Points:
    """Regressions at several (θ, σe²), with N over its geometric mean.

    The coefficients are growth at the mean size, then the covariates' effects, then α if θ is not NaN.
    """

    theta: Array
    sigma2_e: Array
    loglik: Array
    coefficients: Array
    factor: Array

    def take(self, which: ArrayLike) -> "Points":
        """Some of the points."""
        index = np.atleast_1d(which)
        return Points(*(values[index] for values in vars(self).values()))

    def covariance_root(self) -> Array:
        """R with RRᵀ the covariance of the coefficients."""
        usable = np.isfinite(self.loglik)[:, None, None]
        return np.linalg.inv(np.where(usable, self.factor, np.eye(self.factor.shape[1]))).transpose(0, 2, 1)

    def drawn(self, shocks: Array) -> Array:
        """Coefficients from their normal distribution, given standard normal shocks."""
        return self.coefficients + np.einsum("nij,nj->ni", self.covariance_root(), shocks)


@dataclass(frozen=True)
class Likelihood:
    """One count model on one set of steps, with σd² known. ``bounds`` is the range of θ."""

    steps: Steps
    sigma2_d: float
    bounds: tuple[float, float]
    reml: bool = False

    @property
    def has_density(self) -> bool:
        """Whether the model has a density term."""
        return not math.isnan(self.bounds[0])

    @property
    def theta_is_free(self) -> bool:
        """Whether θ is estimated."""
        return self.bounds[0] < self.bounds[1]

    @property
    def n_coefficients(self) -> int:
        """How many regression coefficients there are."""
        return 1 + self.steps.covariates.shape[1] + self.has_density

    @property
    def n_parameters(self) -> int:
        """How many parameters are estimated: the coefficients, σe² and perhaps θ."""
        return self.n_coefficients + 1 + self.theta_is_free

    def design(self) -> tuple[Array, Array, Array]:
        """The response, the predictors (the density column left empty) and σd²/N, per unit of time."""
        steps = self.steps
        noise, root = self.sigma2_d * np.exp(-steps.start), np.sqrt(steps.length)
        X = np.column_stack([steps.length, steps.covariates, np.zeros((len(steps), int(self.has_density)))])
        return (
            (steps.change + steps.length * noise / 2) / root,
            np.ascontiguousarray(X / root[:, None]),
            noise,
        )

    def at(self, theta: ArrayLike, sigma2_e: ArrayLike = math.nan) -> Points:
        """Fit at each θ and σe², which broadcast together. NaN for σe² asks for its best value."""
        thetas, variances = (np.array(v, dtype=float).ravel() for v in np.broadcast_arrays(theta, sigma2_e))
        x = self.steps.start - self.steps.centre
        loglik, coefficients, factor = regression.evaluate(*self.design(), x, thetas, variances, self.reml)
        loglik = np.where(np.isnan(loglik), -np.inf, loglik) - 0.5 * np.log(self.steps.length).sum()
        return Points(thetas, variances, loglik, coefficients, factor)

    def thetas(self, n: int) -> Array:
        """An even grid over the range of θ, or its one value."""
        return np.linspace(*self.bounds, n) if self.theta_is_free else np.array(self.bounds[:1])

    def maximum(self, *, regulated: bool = False) -> Points:
        """The best fit. θ is scanned whole, since there can be several maxima.

        ``regulated`` admits only α ≥ 0; the log-likelihood is −inf if no θ gives that.
        """
        thetas = self.thetas(131)
        while True:
            points = self.at(thetas)
            if regulated:
                points.loglik[points.coefficients[:, -1] < 0] = -np.inf
            best = int(np.argmax(points.loglik))
            low, high = thetas[max(best - 1, 0)], thetas[min(best + 1, len(thetas) - 1)]
            if not high - low > 1e-6:
                return points.take(best)
            thetas = np.linspace(low, high, 21)

    def checked_maximum(self, name: str) -> Points:
        """The best fit, or an error that says why the named model has none."""
        best = self.maximum()
        if not np.isfinite(best.loglik[0]):
            culprit = "a covariate is constant or repeats another, or " if self.steps.covariates.shape[1] else ""
            raise DataError(f"The {name} model cannot be fitted: {culprit}the counts hardly vary. Use a simpler model.")
        if best.sigma2_e[0] < 1e-20 and self.sigma2_d == 0:
            raise DataError("The counts follow the model exactly, so they show no variance. Were they interpolated?")
        return best

    def estimates(self, best: Points, covariates: pd.DataFrame) -> dict[str, float]:
        """The named parameters at one point."""
        beta = best.coefficients
        total = best.sigma2_e + weather.added_variance(covariates, beta)
        values = {"s": beta[:, 0], "sigma2_e": best.sigma2_e, "sigma2_d": np.array([self.sigma2_d])}
        values["r1"] = beta[:, 0] + total / 2
        if self.has_density:
            values |= {**natural(beta[:, 0], beta[:, -1], best.theta, total, self.steps.centre), "theta": best.theta}
        values |= {name: beta[:, i] for i, name in enumerate(weather.effect_names(covariates), 1)}
        return {name: float(value[0]) for name, value in values.items()}

    def standardised(self, point: Points) -> Array:
        """Each step's residual, in standard deviations."""
        y, X, noise = self.design()
        if self.has_density:
            X[:, -1] = -box_cox(self.steps.start - self.steps.centre, point.theta[0])
        return (y - X @ point.coefficients[0]) / np.sqrt(point.sigma2_e[0] + noise)


@np.errstate(over="ignore")
def natural(growth: Array, strength: Array, theta: Array, sigma2_e: Array, centre: float) -> dict[str, Array]:
    """s, α, r1 and both carrying capacities from growth and strength at the size exp(centre)."""
    s = growth - strength * box_cox(-centre, theta)
    sizes = {
        name: math.exp(centre) * equilibrium(rate, strength, theta)
        for name, rate in (("K", growth + sigma2_e / 2), ("K_log", growth))
    }
    sizes = {name: np.where((size > 1) & np.isfinite(size), size, np.nan) for name, size in sizes.items()}
    return {"s": s, "alpha": strength * np.exp(-theta * centre), "r1": s + sigma2_e / 2, **sizes}
