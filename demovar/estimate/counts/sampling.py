"""Parameter draws for a count fit, from a posterior on a grid.

The percentile bootstrap repeats the estimator's bias towards strong regulation and so understates
risk. Here a grid of (θ, σe²) is weighed by marginal likelihood, the coefficients are drawn given
them with α ≥ 0, and the whole is mixed over the uncertainty of σd².
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from demovar._base.arrays import Array
from demovar.estimate.counts.likelihood import Likelihood, Points, natural
from demovar.estimate.variance import DemographicVariance

_STRATA = 12


def draw_parameters(
    likelihood: Likelihood,
    variance: DemographicVariance,
    covariates: pd.DataFrame,
    n: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw every parameter ``n`` times. ``covariates`` has a column per effect and a row per year."""
    demographic = np.full(n, variance.sigma2_d) if variance.sample is None else rng.choice(variance.sample, n)
    order = np.argsort(demographic)
    frames = []
    for stratum in np.array_split(order, 1 if variance.sample is None else min(_STRATA, n)):
        given = replace(likelihood, sigma2_d=float(demographic[stratum].mean()), reml=True)
        frames.append(_draw_given(given, covariates, len(stratum), rng).set_axis(stratum))
    return pd.concat(frames).sort_index().assign(sigma2_d=demographic)


def _draw_given(likelihood: Likelihood, covariates: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    points = _draw_points(likelihood, n, rng)
    shocks = rng.standard_normal(points.coefficients.shape)
    if likelihood.has_density:  # α is last, so its own shock alone moves it, and can be truncated
        z = points.coefficients[:, -1] * points.factor[:, -1, -1]
        shocks[:, -1] = -special.ndtri_exp(special.log_ndtr(z) + np.log1p(-rng.random(n)))
    beta = points.coefficients + np.einsum("nij,nj->ni", points.covariance_root(), shocks)
    effects = beta[:, 1 : 1 + covariates.shape[1]]
    growth, added = beta[:, 0], np.zeros(n)
    if covariates.shape[1]:  # future years resemble past ones, whose mean and variance are estimates too
        years = len(covariates)
        added = (covariates.to_numpy() @ effects.T).var(axis=0, ddof=1) * (years - 1) / rng.chisquare(years - 1, n)
        growth = growth + np.sqrt(added / years) * rng.standard_normal(n)
    strength = np.maximum(beta[:, -1], 0) if likelihood.has_density else np.zeros(n)
    theta = points.theta if likelihood.has_density else np.ones(n)
    values = natural(growth, strength, theta, points.sigma2_e + added, likelihood.steps.centre)
    named = dict(zip(covariates.columns, effects.T, strict=True))
    return pd.DataFrame({**values, "theta": theta, "sigma2_e": points.sigma2_e, "sigma2_covariates": added, **named})


def _draw_points(likelihood: Likelihood, n: int, rng: np.random.Generator) -> Points:
    """Draw (θ, σe²). The prior is flat in ln(σe² + σd²/N) at the mean size, which is proper at σe² = 0."""
    low, high = likelihood.bounds
    cells = 50 if likelihood.theta_is_free else 1
    width = (high - low) / cells if likelihood.theta_is_free else 0.0
    thetas = low + width * (np.arange(cells) + 0.5)
    offset = likelihood.sigma2_d * np.exp(-likelihood.steps.centre)
    peak = np.log(likelihood.at(thetas).sigma2_e + offset)
    spread = np.sqrt(2 / (len(likelihood.steps) - likelihood.n_coefficients))
    bottom = np.maximum(peak - 5 * spread, np.log(offset) if offset else -np.inf)
    rows = 40 if likelihood.theta_is_free else 200
    step = (peak + 5 * spread + 4 * spread**2 - bottom) / rows
    levels = bottom[:, None] + step[:, None] * (np.arange(rows) + 0.5)
    grid = likelihood.at(thetas[:, None], np.exp(levels) - offset)
    weight = grid.loglik + np.repeat(np.log(step), rows)
    if likelihood.has_density:
        weight += _density_weight(likelihood, grid)
    weight = np.exp(weight - weight.max())
    column, row = np.divmod(rng.choice(len(weight), n, p=weight / weight.sum()), rows)
    level = levels[column, row] + step[column] * (rng.random(n) - 0.5)
    return likelihood.at(thetas[column] + width * (rng.random(n) - 0.5), np.maximum(np.exp(level) - offset, 0))


def _density_weight(likelihood: Likelihood, grid: Points) -> Array:
    """The chance that α ≥ 0, and a prior flat in the spread of growth that density explains.

    A prior flat in α itself would favour whichever θ makes the density term smallest.
    """
    with np.errstate(all="ignore"):
        precision = grid.factor[:, -1, -1]
        typical = grid.sigma2_e + likelihood.sigma2_d * np.exp(-likelihood.steps.centre)
        weight = special.log_ndtr(grid.coefficients[:, -1] * precision) + np.log(precision * np.sqrt(typical))
    return np.where(np.isfinite(grid.loglik), weight, 0.0)
