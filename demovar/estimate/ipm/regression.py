"""One vital rate's regression: its estimates, their uncertainty, and the function of size it gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from demovar._base.arrays import Array
from demovar._base.record import Record
from demovar.estimate.formula import INTERCEPT, Design
from demovar.estimate.ipm.likelihood import Likelihood, positive

LINKS = {"normal": "identity", "binomial": "logit"}
_SPREADS = {"normal": "sd", "negative-binomial": "theta", "generalised-poisson": "dispersion"}
_SD_GRID = 120


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Record):
    """A regression's prediction as a function of size and named coefficients, which can be saved."""

    design: Design | None
    names: list[str]
    link: str
    scale: float = 1.0
    _matrices: dict[Any, Array] = field(default_factory=dict, init=False)

    @cached_property
    def arguments(self) -> list[str]:
        """The names that it must be called with."""
        return [*self.names, *(["age"] if self.design and "age" in self.design.formula.predictors else [])]

    def __call__(self, x: Array, age: Any = 0, **values: Any) -> Any:
        if self.design is None or self.design.names == [INTERCEPT]:
            eta = values[self.names[0]]
        else:
            matrix = self._matrix(self.design, np.asarray(x, dtype=float), age)
            eta = sum(values[name] * matrix[:, i].reshape(np.shape(x)) for i, name in enumerate(self.names))
        if self.link == "identity":
            return eta
        # The bounds only keep an extrapolation far from the data within floating point.
        return self.scale * special.expit(eta) if self.link == "logit" else np.exp(np.clip(eta, -30, 30))

    def _matrix(self, design: Design, x: Array, age: Any) -> Array:
        """Every draw is evaluated on the same mesh, so recent matrices are kept."""
        key = (x.tobytes(), np.asarray(age).tobytes())
        if (matrix := self._matrices.get(key)) is None:
            if len(self._matrices) > 200:
                self._matrices.clear()
            matrix = self._matrices[key] = design.matrix({"size": x.ravel(), "age": age})
        return matrix


def _names(prefix: str, design: Design) -> list[str]:
    return [f"{prefix}_{ {INTERCEPT: 'intercept', 'size': 'slope'}.get(name, name) }" for name in design.names]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regression(Record):
    """One vital rate as fitted.

    Attributes
    ----------
    rate : str
    family : {"binomial", "normal", "poisson", "negative-binomial", "generalised-poisson"}
        With a logit, identity or (for counts) log link.
    truncated : bool
        Whether zero counts are impossible.
    data : DataFrame
        The rows used: ``y``, and ``size``, ``age``, ``year`` and ``trials`` where they apply.
    design, spread : Design
        The predictors of the mean, and of the log SD or log dispersion if the family has one.
    coefficients, covariance : array
        Those of ``design`` and then ``spread``, on their link scales.
    year_sd, year_effects : float and Series, optional
        The SD of the random intercepts, and each year's conditional mode.
    penalised : bool
        Whether the likelihood has Firth's penalty, because the outcomes are separated.
    """

    rate: str
    family: str
    truncated: bool = False
    data: pd.DataFrame
    design: Design
    spread: Design | None = None
    coefficients: Array
    covariance: Array
    loglik: float
    year_sd: float | None = None
    year_effects: pd.Series | None = None
    penalised: bool = False

    @cached_property
    def curve(self) -> Curve:
        """The mean, or the probability, before any truncation."""
        trials = float(self.data["trials"].iloc[0]) if self.rate == "offspring" and "trials" in self.data else 1.0
        return Curve(self.design, _names(self.rate, self.design), LINKS.get(self.family, "log"), trials)

    @cached_property
    def spread_curve(self) -> Curve | None:
        """The SD or dispersion: one parameter if it is constant, else coefficients on the log scale."""
        if self.spread is None:
            return None
        prefix = f"{self.rate}_{_SPREADS[self.family]}"
        if self.spread.names == [INTERCEPT]:
            return Curve(None, [prefix], "identity")
        return Curve(self.spread, _names(prefix, self.spread), "log")

    @cached_property
    def names(self) -> list[str]:
        """The names of ``coefficients`` among the fit's parameters."""
        return self.curve.names + (self.spread_curve.names if self.spread_curve else [])

    def natural(self, coefficients: Array) -> Array:
        """Coefficients (along the last axis) as parameters: a constant SD or dispersion is not logged."""
        values = np.array(coefficients, dtype=float)
        if self.spread_curve and self.spread_curve.design is None:
            values[..., -1] = np.exp(values[..., -1])
        return values

    @property
    def params(self) -> pd.Series:
        """The estimates by name."""
        params = pd.Series(self.natural(self.coefficients), self.names)
        if self.year_sd is not None:
            params[f"{self.rate}_year_sd"] = self.year_sd
        return params

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the mean's coefficients."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.names)[self.curve.names]

    @cached_property
    def likelihood(self) -> Likelihood:
        """The response ``y``, design matrices ``x`` and ``z``, ``trials`` and year numbers ``group``."""
        by_year = self.year_sd is not None
        return build_likelihood(self.family, self.data, self.design, self.spread, self.truncated, by_year=by_year)

    def predicted(self) -> tuple[Array, Array]:
        """Each record's linear predictor, with its year's effect, and its log SD or dispersion."""
        problem, p = self.likelihood, len(self.design.names)
        effects = 0 if self.year_effects is None else self.year_effects.to_numpy()[problem.group]
        return problem.x @ self.coefficients[:p] + effects, problem.z @ self.coefficients[p:]

    @property
    def degrees(self) -> float:
        """The residual degrees of freedom of least squares; infinite for other fits."""
        exact = self.family == "normal" and self.year_sd is None and len(self.names) == len(self.design.names) + 1
        return len(self.data) - len(self.design.names) if exact else np.inf

    def sample(self, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Draws of ``params``, and of each observed year's effect if there are year effects."""
        if self.year_sd is not None:
            return self._sample_with_years(n, rng)
        errors = rng.standard_normal((n, len(self.names))) @ np.linalg.cholesky(self.covariance).T
        if np.isfinite(self.degrees):
            ratio = np.sqrt(self.degrees / rng.chisquare(self.degrees, n))
            errors *= ratio[:, None]
            errors[:, -1] = np.log(ratio)
        return pd.DataFrame(self.natural(self.coefficients + errors), columns=self.names), None

    @cached_property
    def _given_year_sd(self) -> tuple[Array, Array, Array, Array]:
        """A grid of year SDs, with each one's probability and the mean and precision of the rest.

        With the likelihood taken as quadratic in the coefficients and year effects, they can be
        integrated out exactly. That allows for the estimated mean, as REML does, and for the skew
        of a variance from few years. The grid is even in asinh(SD / s), where s is the sampling
        error of one year: a prior that is flat near zero, and scale-free where years clearly differ.
        """
        assert self.year_effects is not None and self.year_sd is not None
        p, modes = len(self.names), self.year_effects.to_numpy()
        information, score = self.likelihood.quadratic(self.coefficients, modes)
        noise = np.diag(information)[p:].mean() ** -0.5
        top = np.arcsinh((2 + 30 / len(modes)) * (self.year_sd / noise + 1))
        sds = noise * np.sinh((np.arange(_SD_GRID) + 0.5) * top / _SD_GRID)
        is_year = np.arange(len(information)) >= p
        precision = positive(information, 1e-12) + np.diag(is_year) / sds[:, None, None] ** 2
        pull = information @ np.r_[np.zeros(p), modes] + np.r_[np.zeros(p), score]
        means = np.linalg.solve(precision, pull[:, None])[..., 0]
        weight = means @ pull / 2 - np.linalg.slogdet(precision)[1] / 2 - len(modes) * np.log(sds)
        return sds, special.softmax(weight), means, precision

    def _sample_with_years(self, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        assert self.year_effects is not None
        sds, weights, means, precision = self._given_year_sd
        picks, p = rng.choice(len(sds), n, p=weights), len(self.names)
        draws = rng.standard_normal((n, means.shape[1]))
        for k in np.unique(picks):
            draws[picks == k] = means[k] + np.linalg.solve(np.linalg.cholesky(precision[k]).T, draws[picks == k].T).T
        params = pd.DataFrame(self.natural(self.coefficients + draws[:, :p]), columns=self.names)
        params[f"{self.rate}_year_sd"] = sds[picks]
        return params, pd.DataFrame(draws[:, p:], columns=self.year_effects.index)

    def __repr__(self) -> str:
        return f"<{self.rate} {self.design.formula}, {self.family}, {len(self.data):,} records>"


def predictors(data: pd.DataFrame) -> dict[str, Array]:
    """The columns that a formula may use."""
    return {name: data[name].to_numpy(dtype=float) for name in ("size", "age") if name in data}


def build_likelihood(
    family: str, data: pd.DataFrame, design: Design, spread: Design | None, truncated: bool, *, by_year: bool
) -> Likelihood:
    """The arrays of a regression."""
    return Likelihood(
        family,
        data["y"].to_numpy(dtype=float),
        design.matrix(predictors(data)),
        np.empty((len(data), 0)) if spread is None else spread.matrix(predictors(data)),
        data["trials"].to_numpy(dtype=float) if "trials" in data else 1.0,
        truncated,
        pd.factorize(data["year"], sort=True)[0] if by_year else None,
    )
