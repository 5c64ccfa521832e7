"""What yearly covariates add to a projection, in which future years resemble past ones."""

import numpy as np
import pandas as pd

from demovar._base.arrays import Array

EFFECT = "beta_"
NOTE = (
    "A covariate acts on the change from its year to the next. sigma2_e is the variance left unexplained; "
    "projections add the covariates' share, assuming that future years resemble past ones."
)


def effect_names(covariates: pd.DataFrame) -> list[str]:
    """The names of the covariates' effects among a fit's parameters."""
    return [EFFECT + name for name in covariates]


def added_variance(covariates: pd.DataFrame, coefficients: Array) -> Array:
    """The variance in growth that the covariates explain, for each row of regression coefficients."""
    if not covariates.shape[1]:
        return np.zeros(len(coefficients))
    effects = coefficients[:, 1 : 1 + covariates.shape[1]]
    return ((effects @ covariates.iloc[:-1].dropna().cov().to_numpy()) * effects).sum(axis=1)


def draw_future(covariates: pd.DataFrame, coefficients: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A shift in growth and an added variance: the covariates' own mean and variance are estimates too."""
    added, n = added_variance(covariates, coefficients), len(coefficients)
    if not covariates.shape[1]:
        return np.zeros(n), added
    years = len(covariates.iloc[:-1].dropna())
    added = added * (years - 1) / rng.chisquare(years - 1, n)
    return np.sqrt(added / years) * rng.standard_normal(n), added
