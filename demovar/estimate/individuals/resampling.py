"""The uncertainty of a pooled variance, by resampling females."""

import numpy as np
import pandas as pd

from demovar._base.arrays import Array

RESAMPLES = 4000
_LARGE_SAMPLE = 2000


def female_codes(records: pd.DataFrame) -> Array:
    """Number the females from 0. A row with no id counts as a female of its own."""
    codes = pd.factorize(records["id"])[0] if "id" in records else np.full(len(records), -1)
    unknown = codes < 0
    codes[unknown] = codes.max() + 1 + np.arange(unknown.sum())
    return codes


def pooled_draws(squares: Array, group_size: Array, females: Array, rng: np.random.Generator) -> Array:
    """Draws of pooled variances and covariances, one column for each column of ``squares``.

    ``squares`` holds each row's product of deviations from its group's means; the first column is
    a variance. Individual fitness is skewed, so a sample that misses the rare large values
    understates both the variance and its error. The studentised bootstrap corrects for that, on
    the log scale for the variance and on the plain scale for the other columns.
    """
    share = (group_size - 1) / group_size
    estimate = squares.sum(axis=0) / share.sum()
    used = share > 0
    # Deviations within a group are tied through its mean, which hides 1/n of their variability.
    errors = (squares[used] - np.outer(share[used], estimate)) / np.sqrt(share[used])[:, None]
    codes = np.unique(females[used], return_inverse=True)[1]
    error = np.column_stack([np.bincount(codes, column) for column in errors.T])
    weight = np.bincount(codes, share[used])[:, None]
    n = len(weight)
    se = np.sqrt((error**2).sum(axis=0) * n / max(n - 1, 1)) / weight.sum()
    if n > _LARGE_SAMPLE:
        return estimate + se * rng.standard_normal((RESAMPLES, len(estimate)))
    times = rng.multinomial(n, np.full(n, 1 / n), size=RESAMPLES).astype(float)
    total = times @ weight
    shift = times @ error / total
    spread = times @ error**2 - 2 * shift * (times @ (error * weight)) + shift**2 * (times @ weight**2)
    resampled_se = np.sqrt(np.maximum(spread, 0) * n / max(n - 1, 1)) / total
    with np.errstate(all="ignore"):
        pivot = shift / resampled_se
        ratio = 1 + shift[:, 0] / estimate[0]
        pivot[:, 0] = np.log(ratio) * ratio * estimate[0] / resampled_se[:, 0]
    # A resample of identical females has no error of its own; cap what it can claim.
    pivot = np.clip(np.nan_to_num(pivot, nan=-6.0), -6, 6)
    draws = estimate - pivot * se
    draws[:, 0] = estimate[0] * np.exp(-pivot[:, 0] * se[0] / estimate[0]) if estimate[0] > 0 else 0.0
    return draws
