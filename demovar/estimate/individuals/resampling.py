"""The uncertainty of a pooled variance, from the females and the years that were sampled."""

import numpy as np
import pandas as pd

from demovar._base.arrays import Array

RESAMPLES = 2000
MAX_UNITS = 400
_MAX_PIVOT = 6
_MAX_LOG = 3  # with three or four years the tail is so heavy that a draw could swamp all others


def resampling_units(records: pd.DataFrame, rng: np.random.Generator) -> Array:
    """Number the females from 0. A row with no id counts as a female of its own.

    Beyond a few hundred they are dealt at random into that many groups, which are as independent
    as the females are, so that the cost of resampling does not grow with the data.
    """
    codes = pd.factorize(records["id"])[0] if "id" in records else np.full(len(records), -1)
    unknown = codes < 0
    codes[unknown] = codes.max() + 1 + np.arange(unknown.sum())
    n = codes.max() + 1
    return codes if n <= MAX_UNITS else (rng.permutation(n) % MAX_UNITS)[codes]


def totals(codes: Array, values: Array, length: int = 0) -> Array:
    """Sum the rows of ``values`` that share a code."""
    return np.column_stack([np.bincount(codes, column, length) for column in values.T])


def pooled_errors(squares: Array, share: Array, expected: Array) -> Array:
    """How far each row's squared deviations lie from what is expected of them.

    ``share`` is 1 − 1/n for a row in a group of n. Deviations within a group are tied through its
    mean, which hides that much of their variability.
    """
    return (squares - share[:, None] * expected) / np.sqrt(np.where(share > 0, share, 1))[:, None]


def variance_draws(
    estimate: Array, influence: Array, weight: Array, units: Array, years: Array, rng: np.random.Generator
) -> Array:
    """Draws of pooled variances and covariances, one column for each estimate.

    ``influence`` holds what each row adds to the estimates' errors, and ``weight`` its share of
    the information. The first estimate is a variance. Individual fitness is skewed, so a sample
    that misses the rare large values understates both the variance and its error. The studentised
    bootstrap corrects for that, on the log scale for the variance and on the plain scale for the
    others. Where years differ by more than their females explain, that error is added.
    """
    error, mass = totals(units, influence), np.bincount(units, weight)[:, None] / weight.sum()
    error -= mass * error.sum(axis=0)
    n = len(mass)
    se = np.sqrt((error**2).sum(axis=0) * n / max(n - 1, 1))
    picks = rng.integers(n, size=(RESAMPLES, n)) + n * np.arange(RESAMPLES)[:, None]
    times = np.bincount(picks.ravel(), minlength=RESAMPLES * n).reshape(RESAMPLES, n).astype(float)
    with np.errstate(all="ignore"):
        total = times @ mass
        shift = times @ error / total
        spread = times @ error**2 - 2 * shift * (times @ (error * mass)) + shift**2 * (times @ mass**2)
        resampled_se = np.sqrt(np.maximum(spread, 0) * n / max(n - 1, 1)) / total
        pivot = shift / resampled_se
        ratio = 1 + shift[:, 0] / estimate[0]
        pivot[:, 0] = np.log(ratio) * ratio * estimate[0] / resampled_se[:, 0]
    # A resample of identical females has no error of its own; cap what it can claim.
    pivot = np.clip(np.nan_to_num(pivot, nan=-_MAX_PIVOT), -_MAX_PIVOT, _MAX_PIVOT)
    change = _between_years(influence, weight, years, rng) - pivot * se
    draws = estimate + change
    draws[:, 0] = estimate[0] * np.exp(np.minimum(change[:, 0] / estimate[0], _MAX_LOG)) if estimate[0] > 0 else 0.0
    return draws


def _between_years(influence: Array, weight: Array, years: Array, rng: np.random.Generator) -> Array:
    """Draws of the error that comes from having seen only these years, whose spread is itself uncertain."""
    mass = np.bincount(years, weight) / weight.sum()
    count = 1 / (mass**2).sum()  # the number of equally full years that the data are worth
    if count < 2:
        return np.zeros((RESAMPLES, influence.shape[1]))
    between = ((totals(years, influence) - np.outer(mass, influence.sum(axis=0))) ** 2).sum(axis=0)
    degrees = max(count - 1, 2)
    between = between * count / (count - 1) * degrees / rng.chisquare(degrees, (RESAMPLES, 1))
    return np.sqrt(np.maximum(between - (influence**2).sum(axis=0), 0)) * rng.standard_normal((RESAMPLES, 1))
