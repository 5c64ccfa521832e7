"""Parameter draws for a count fit, from a posterior on a grid.

The percentile bootstrap repeats the estimator's bias towards strong regulation and so understates
risk. Here a grid of (θ, σe²) is weighed by marginal likelihood, the coefficients are drawn given
them with α ≥ 0, and the whole is mixed over the uncertainty of σd².

A short series looks more regulated than it is, by about 4/n in the yearly rate of return a, and a
flat prior keeps that bias. The prior (a + 1/n)^(−5/4) offsets it. Its power was chosen by
simulation, so that intervals of s miss about equally often on each side.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from demovar._base.arrays import Array
from demovar.estimate.counts import covariates as weather
from demovar.estimate.counts.likelihood import Likelihood, Points, natural
from demovar.estimate.variance import DemographicVariance
from demovar.models.count import box_cox

_PRIOR_POWER = 1.25
_OVERSAMPLING = 8


def strata(variance: DemographicVariance, n: int, parts: int, rng: np.random.Generator) -> list[Array]:
    """``n`` draws of σd² in groups of like value, so that one grid serves each group."""
    if variance.sample is None:
        return [np.full(n, variance.sigma2_d)]
    return np.array_split(np.sort(rng.choice(variance.sample, n)), min(parts, n))


def shuffled(frames: list[pd.DataFrame], rng: np.random.Generator) -> pd.DataFrame:
    """Join groups of draws so that any run of rows is a fair sample."""
    joined = pd.concat(frames, ignore_index=True)
    return joined.iloc[rng.permutation(len(joined))].reset_index(drop=True)


def averaged(
    draw: Callable[[str, int], pd.DataFrame], weights: Mapping[str, float], n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draws from several models, by name, in proportion to their weights."""
    counts = np.diff(np.round(n * np.cumsum([0, *weights.values()])).astype(int))
    frames = [draw(name, int(count)) for name, count in zip(weights, counts, strict=True) if count]
    joined = shuffled(frames, rng)
    absent = {name: np.nan for name in ("alpha", "theta", "K", "K_log") if name not in joined}
    return joined.assign(**absent).fillna({"alpha": 0.0, "theta": 1.0})


def draw_parameters(
    likelihood: Likelihood, variance: DemographicVariance, covariates: pd.DataFrame, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw every parameter of a model without observation error ``n`` times."""
    frames = []
    for sigma2_d in strata(variance, n, 12, rng):
        given = replace(likelihood, sigma2_d=float(sigma2_d.mean()), reml=True)
        points = _draw_points(given, n_candidates(given, len(sigma2_d)), rng)
        frames.append(draw_coefficients(given, points, covariates, len(sigma2_d), rng).assign(sigma2_d=sigma2_d))
    return shuffled(frames, rng)


def n_candidates(likelihood: Likelihood, n: int) -> int:
    """How many points ``draw_coefficients`` needs in order to return ``n`` draws."""
    return max(200, _OVERSAMPLING * n) if likelihood.has_density else n


def draw_coefficients(
    likelihood: Likelihood, points: Points, covariates: pd.DataFrame, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Complete ``n`` of the candidate points with their coefficients. The index says which they were."""
    shocks, chosen = rng.standard_normal(points.coefficients.shape), np.arange(n)
    if likelihood.has_density:  # α is last, so its own shock alone moves it, and can be truncated
        precision = points.factor[:, -1, -1]
        z = points.coefficients[:, -1] * precision
        shocks[:, -1] = -special.ndtri_exp(special.log_ndtr(z) + np.log1p(-rng.random(len(z))))
        rate = np.maximum(z + shocks[:, -1], 0) / precision * _slope(likelihood, points.theta)
        weight = np.cumsum((rate + 1 / len(likelihood.steps)) ** -_PRIOR_POWER)
        chosen = rng.permutation(np.searchsorted(weight, (chosen + rng.random()) / n * weight[-1]))
        points, shocks = points.take(chosen), shocks[chosen]
    beta = points.drawn(shocks)
    shift, added = weather.draw_future(covariates, beta, rng)
    strength = np.maximum(beta[:, -1], 0) if likelihood.has_density else np.zeros(n)
    theta = points.theta if likelihood.has_density else np.ones(n)
    values = natural(beta[:, 0] + shift, strength, theta, points.sigma2_e + added, likelihood.steps.centre)
    named = {name: beta[:, i] for i, name in enumerate(weather.effect_names(covariates), 1)}
    values |= {"theta": theta, "sigma2_e": points.sigma2_e, "sigma2_covariates": added}
    return pd.DataFrame(values | named, index=chosen)


def _slope(likelihood: Likelihood, theta: Array) -> Array:
    """The mean slope of the density term on ln N, which turns α into a yearly rate of return."""
    x, thetas = likelihood.steps.start - likelihood.steps.centre, likelihood.thetas(41)
    return np.exp(np.interp(theta, thetas, np.log(box_cox(x, thetas[:, None]) @ x / (x @ x))))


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
    weight += density_weight(likelihood, grid)
    weight = np.exp(weight - weight.max())
    column, row = np.divmod(rng.choice(len(weight), n, p=weight / weight.sum()), rows)
    level = levels[column, row] + step[column] * (rng.random(n) - 0.5)
    return likelihood.at(thetas[column] + width * (rng.random(n) - 0.5), np.maximum(np.exp(level) - offset, 0))


def density_weight(likelihood: Likelihood, grid: Points) -> Array:
    """The chance that α ≥ 0, times a prior flat in ln(1 + θ) and alike for every θ in the rate of return.

    A prior flat in α itself would favour whichever θ makes the density term smallest, and one flat
    in θ would put nine tenths of its weight on shapes steeper than the logistic.
    """
    if not likelihood.has_density:
        return np.zeros(len(grid.loglik))
    with np.errstate(all="ignore"):
        weight = special.log_ndtr(grid.coefficients[:, -1] * grid.factor[:, -1, -1])
        weight += np.log(_slope(likelihood, grid.theta) / (1 + np.abs(grid.theta)))
    return np.where(np.isfinite(grid.loglik), weight, 0.0)
