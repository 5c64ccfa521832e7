"""The PyMC model of counts: one graph for all four models and every kind of observation.

Sizes are divided by their geometric mean, and the density term is centred and scaled over the
counts. ``growth`` is then the mean growth at the counted sizes and ``regulation`` the fall in growth
per unit of ln N, whatever θ is, so that the prior on one says nothing about the others.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from demovar._base.arrays import Array
from demovar.bayes import graph
from demovar.bayes.priors import Parameter
from demovar.bayes.sampler import Problem
from demovar.estimate.counts.covariates import effect_names
from demovar.estimate.counts.likelihood import MODELS
from demovar.estimate.variance import DemographicVariance

SCALARS = ["growth", "regulation", "theta", "sigma_e", "sigma2_d", "sigma_obs"]
FIRST_SD = 5.0  # of ln N in the first year, about the mean of the counts
_PULLS = ["pull", "pull_b", "pull_bb", "pull_g", "pull_gb", "bend", "bend_b", "bend_bb", "weight"]


def likelihood(parameters: Any, z: Any) -> Any:
    """Add the process, the counts and the individual records to the open model; return ln N by year."""
    import pymc as pm
    import pytensor.tensor as pt

    g, b, theta, sigma_e, sigma2_d, sigma_obs = (parameters[i] for i in range(len(SCALARS)))
    effects = parameters[len(SCALARS) :]
    anchor, reference, known, count = map(graph.data, ["anchor", "reference", "known", "count"])
    is_gap, is_lognormal, is_poisson = map(graph.data, ["is_gap", "is_lognormal", "is_poisson"])
    covariates, unknown, basis = (graph.data(name, 2) for name in ("covariates", "unknown", "basis"))
    constants = graph.data("constants")
    size, floor, spread, rarity, error, pilot, records_shape, records_variance = (constants[i] for i in range(8))

    # The latent sizes are measured from where a linearised model puts them, in its standard deviations.
    # This is only a change of variables; it spares NUTS the funnels at σe = 0 and at σobs = 0.
    pull, pull_b, pull_bb, pull_g, pull_gb, bend, bend_b, bend_bb, weight = map(graph.data, _PULLS)
    process = sigma_e**2 + sigma2_d * rarity
    precision = (bend + b * (bend_b + b * bend_bb)) / process + weight * pilot / (error + sigma_obs**2)
    shift = (g * (pull_g + b * pull_gb) - pull - b * (pull_b + b * pull_bb)) / (process * precision)
    straight = anchor + (basis * (shift + z / pt.sqrt(precision))).sum(axis=1)
    pm.Potential("jacobian", -0.5 * pt.log(precision))

    theta = theta + 1e-6 * (abs(theta) < 1e-7)
    terms = pt.expm1(theta * reference)
    middle = terms.mean()
    strength = b * pt.sign(theta) * spread / pt.sqrt(((terms - middle) ** 2).mean())

    # With a large θ, an uncounted year has a cliff above it, at which NUTS diverges. A second change of
    # variables squeezes the axis wherever the density term is steeper than 1.
    steep = pt.log(strength * theta + 1e-9)
    here, there = theta * straight + steep, theta * anchor + steep
    x = pt.switch(is_gap, anchor + pt.log(pt.softplus(here) / pt.softplus(there)) / theta, straight)
    pm.Potential("squeeze", is_gap * (here - pt.softplus(here) - pt.log(pt.softplus(here))))

    crowding = strength * (pt.expm1(theta * x[:-1]) - middle)
    noise = sigma2_d * pt.exp(-pt.maximum(x[:-1], floor)) / size
    mean = x[:-1] + g - crowding - noise / 2 + (covariates * effects).sum(axis=1)
    pm.Potential("process", graph.normal(x[1:], mean, sigma_e**2 + noise + (unknown * effects**2).sum(axis=1)))
    pm.Potential("first", -0.5 * (x[0] / FIRST_SD) ** 2)
    counted = is_lognormal * graph.normal(anchor, x, known + sigma_obs**2)
    pm.Potential("counts", counted + is_poisson * (count * x - size * pt.exp(is_poisson * x)))
    ratio = records_variance / (sigma2_d + pt.eq(records_shape, 0))
    pm.Potential("records", records_shape * (pt.log(ratio) - ratio))
    return x


@dataclass(frozen=True)
class Counts:
    """A series as the model sees it. ``observation`` is "exact", "lognormal" or "poisson"."""

    series: pd.DataFrame
    covariates: pd.DataFrame
    observation: str

    @cached_property
    def count(self) -> Array:
        """The count by year; NaN where there is none."""
        return self.series["count"].to_numpy(dtype=float)

    @cached_property
    def seen(self) -> Array:
        """Whether each year has a count."""
        return ~np.isnan(self.count)

    @cached_property
    def log(self) -> Array:
        """ln of each count. A zero stands at ln ½ here, which sets scales and never enters the likelihood."""
        return np.log(np.where(self.count == 0, 0.5, self.count))

    @cached_property
    def centre(self) -> float:
        """ln of the geometric mean count."""
        return float(np.nanmean(self.log))

    @cached_property
    def reference(self) -> Array:
        """The centred log sizes over which the density term is centred and scaled."""
        return self.log[self.seen] - self.centre

    @cached_property
    def floor(self) -> float:
        """The ln N below which demographic noise grows no further: one individual, or the least count."""
        return math.log(np.min(self.count[self.count > 0], initial=1.0))

    @cached_property
    def known(self) -> Array:
        """The observation variance of each ln count according to its standard error; NaN if not given."""
        if "se" not in self.series or self.observation != "lognormal":
            return np.full(len(self.count), np.nan)
        return np.log1p((self.series["se"].to_numpy(dtype=float) / self.count) ** 2) + 1e-10

    @cached_property
    def weather(self) -> Array:
        """The covariates of each year that starts a step, in SDs from their mean; NaN where missing."""
        acting = self.covariates.iloc[:-1].astype(float)
        return ((acting - acting.mean()) / acting.std()).to_numpy()

    @property
    def effects(self) -> list[str]:
        """The names of the covariates' effects per SD."""
        return [f"effect_{name}" for name in self.covariates]

    @property
    def slopes(self) -> list[str]:
        """The names of the covariates' effects per unit."""
        return effect_names(self.covariates)

    @property
    def estimates_error(self) -> bool:
        """Whether the observation variance is a parameter."""
        return self.observation == "lognormal" and bool(np.isnan(self.known).all())


def problem(counts: Counts, name: str, variance: DemographicVariance, joint: bool, settings: dict[str, Any]) -> Problem:
    """The named model on these counts. ``joint`` says that ``variance`` comes from individual records."""
    years, seen = np.arange(len(counts.seen)), counts.seen
    anchor = np.interp(years, years[seen], counts.log[seen] - counts.centre)
    step = max(float(np.sqrt(np.mean(np.diff(counts.log[seen]) ** 2 / np.diff(years[seen])))), 0.01)
    known = np.nan_to_num(counts.known)
    if counts.observation == "poisson":
        known = np.exp(-anchor - counts.centre)
    guess = step**2 / 4 * counts.estimates_error
    error = 1.0 if counts.observation == "exact" else float(known[seen].mean())
    weight = np.where(seen, 1 / np.maximum(np.nan_to_num(known) + guess, 1e-300), 0.0)
    latent = _latent_basis(anchor, weight, ~seen if counts.observation == "exact" else np.ones_like(seen), step**2)
    demographic, shape = _demographic(variance, joint)
    rarity = float(np.exp(-np.maximum(anchor + counts.centre, counts.floor)).mean())
    constants = [math.exp(counts.centre), counts.floor - counts.centre, counts.reference.std(), rarity]
    is_lognormal = seen & (counts.observation == "lognormal")
    data = {
        **latent,
        "anchor": anchor,
        "reference": counts.reference,
        "known": np.where(is_lognormal, known, 1.0),
        "count": np.nan_to_num(counts.count),
        "is_gap": ~seen,
        "is_lognormal": is_lognormal,
        "is_poisson": seen & (counts.observation == "poisson"),
        "covariates": np.nan_to_num(counts.weather),
        "unknown": np.isnan(counts.weather),
        "constants": [*constants, error, error + guess, shape, variance.sigma2_d if shape else 1.0],
    }
    parameters = _parameters(counts, name, step, float(np.diff(anchor).mean()), demographic, settings)
    advice = "a simpler model" if name != "density-independent" else ""
    if counts.estimates_error:
        advice = "tell it how accurate the counts are, by an se column or a prior on sigma_obs"
    return Problem(likelihood, parameters, data, latent["basis"].shape[1], len(anchor), advice)


def _parameters(
    counts: Counts, name: str, step: float, drift: float, demographic: Parameter, settings: dict[str, Any]
) -> list[Parameter]:
    unit = step / math.sqrt(len(counts.reference))
    slope = min(unit / counts.reference.std(), 0.5)
    regulation, theta = Parameter("regulation", 0.0), Parameter("theta", 1.0)
    if name != "density-independent":
        regulation = Parameter("regulation", slope, "half-normal(1)", "Fall in growth per unit ln N", 0, unit=slope)
        if fixed := MODELS[name] or (None if settings["theta"] is None else [settings["theta"]]):
            theta = Parameter("theta", fixed[0])
        else:
            low, high = settings["theta_bounds"]
            start = min(max(1.0, low + (high - low) / 10), high - (high - low) / 10)
            theta = Parameter("theta", start, "normal(1, 2)", "Shape of density dependence", low, high)
    error = Parameter("sigma_obs", 0.0)
    if counts.estimates_error:
        error = Parameter("sigma_obs", step / 2, "half-normal(0.5)", "SD of error in ln count", 0, unit=step / 4)
    return [
        Parameter("growth", drift, "normal(0, 1)", "Growth at the counted sizes", unit=unit),
        regulation,
        theta,
        Parameter("sigma_e", 0.7 * step, "half-normal(1)", "Environmental SD", 0, unit=step / 4),
        demographic,
        error,
        *(Parameter(effect, 0.0, "normal(0, 0.5)", "Effect of one SD", unit=unit) for effect in counts.effects),
    ]


def _demographic(variance: DemographicVariance, joint: bool) -> tuple[Parameter, float]:
    """σd² as a parameter, and the shape of the records' gamma likelihood (0 without records).

    The pooled within-year variance is gamma about σd². Its shape comes from resampling the females,
    so it allows for skewed fitness and for females that recur, as the χ² law would not.
    """
    from scipy import optimize, special

    value, sample = variance.sigma2_d, variance.sample
    if sample is None or not value > 0 or not sample.std() > 1e-6 * value:
        return Parameter("sigma2_d", value), 0.0
    meaning = "Demographic variance"
    if joint:
        low, high = np.log(np.maximum(np.quantile(sample, [0.025, 0.975]), value / 100))
        spread = max((high - low) / 3.92, 1e-4) ** 2
        shape = optimize.brentq(lambda a: special.polygamma(1, a) - spread, 1e-3, 1e9)
        return Parameter("sigma2_d", value, "lognormal(0, 2)", meaning, 0, unit=value * math.sqrt(spread)), shape
    spread = math.log1p(sample.var() / sample.mean() ** 2)
    prior = f"lognormal({math.log(sample.mean()) - spread / 2:.4g}, {math.sqrt(spread):.3g})"
    return Parameter("sigma2_d", value, prior, meaning, 0, unit=float(sample.std())), 0.0


def _latent_basis(anchor: Array, weight: Array, latent: Array, process: float) -> dict[str, Array]:
    """Directions in which the latent sizes are independent under a random walk, whatever its variances.

    They diagonalise the walk's precision and the counts' precision at once. The rest are the
    coefficients, in growth g and regulation b, of the slope and curvature along each direction of
    half the sum of squares of the Gompertz residuals Δx − g + b x.
    """
    from scipy import linalg

    basis = np.eye(len(anchor))[:, latent]
    if latent.any():
        walk, counted = np.diff(basis, axis=0).T @ np.diff(basis, axis=0) / process, np.diag(weight[latent])
        basis = basis @ linalg.eigh(walk, walk + counted)[1]
    change, level, y = np.diff(basis, axis=0), basis[:-1], anchor[:-1]
    pulls = [np.diff(anchor) @ change, y @ change + np.diff(anchor) @ level, y @ level, change.sum(0), level.sum(0)]
    bends = [(change**2).sum(0), 2 * (change * level).sum(0), (level**2).sum(0), weight[latent] @ basis[latent] ** 2]
    return {"basis": basis, **dict(zip(_PULLS, pulls + bends, strict=True))}
