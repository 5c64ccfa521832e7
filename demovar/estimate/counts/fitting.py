"""The entry point for counts: check the options, choose a model, and fit it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from demovar._base import checks, text
from demovar._base.errors import DataError, Notes
from demovar.estimate.counts import selection
from demovar.estimate.counts.autocorrelated import fit_autocorrelated
from demovar.estimate.counts.exact_counts import fit_exact, likelihood_of
from demovar.estimate.counts.fit import CountFit
from demovar.estimate.counts.likelihood import MODELS
from demovar.estimate.counts.observation_error import fit_noisy
from demovar.estimate.counts.series import read_series
from demovar.estimate.fit import Fit
from demovar.estimate.variance import DemographicVariance, as_demographic_variance
from demovar.io.columns import SYNONYMS, fold
from demovar.io.table import Columns, Data, as_table
from demovar.models.count import MAX_THETA

_SHORT = 20
_CHI2_95 = 3.841458820694124


def fit_counts(
    data: Data,
    *,
    model: str = "auto",
    sigma2_d: Any = None,
    theta: float | None = None,
    theta_bounds: tuple[float, float] = (0, 10),
    observation_error: bool = False,
    autocorrelation: bool = False,
    covariates: Sequence[str] | str | None = None,
    method: str = "ml",
    zeros: str = "error",
    columns: Columns = None,
    seed: int | None = None,
) -> CountFit:
    """Estimate growth, density dependence and environmental variance σe² from yearly counts.

    The yearly change in ln N is normal with mean s − σd²/(2N) − α (N^θ − 1)/θ and variance
    σe² + σd²/N (Sæther et al. 2004).

    Parameters
    ----------
    data : DataFrame or path
        Columns ``year`` and ``count``. Years may be missing.
    model : {"auto", "density-independent", "gompertz", "logistic", "theta-logistic"}
        "auto" tests for density dependence by Dennis & Taper's bootstrap, at 5%.
    sigma2_d : float or fit, optional
        Demographic variance. A fit brings its uncertainty with it. Left out, it is 0.
    theta : float, optional
        Fixes θ in the theta-logistic model.
    theta_bounds : (float, float)
        The range searched for θ. Below 0 a population always rebounds, so that is not the default.
    observation_error : bool
        Separate errors of counting from real change, by Kalman filter (density-independent and
        Gompertz models). A column ``se`` gives the counts' standard errors where they are known.
    autocorrelation : bool
        Estimate the correlation of environmental noise between successive years.
    covariates : list of str, optional
        Columns, such as weather, whose value in a year acts on the change to the next.
    method : {"ml", "reml"}
        Maximum likelihood, or restricted maximum likelihood, whose σe² is not biased low.
    zeros : {"error", "missing"}
        What to do with a count of 0, which has no logarithm.
    columns : dict, optional
        Headings for roles that are not recognised, such as ``{"count": "Adults"}``.
    seed : int, optional
        Seeds the bootstrap test.
    """
    settings: dict[str, Any] = {
        **_model_settings(model, theta, theta_bounds),
        "observation_error": bool(observation_error),
        "autocorrelation": bool(autocorrelation),
        "covariates": [covariates] if isinstance(covariates, str) else list(covariates or ()),
        "method": checks.choice("method", method, ["ml", "reml"]),
        "zeros": checks.choice("zeros", zeros, ["error", "missing"]),
        "seed": checks.seed(seed),
    }
    if observation_error and autocorrelation:
        raise DataError("Counts cannot separate observation error from autocorrelation. Ask for one of them.")
    table, notes = as_table(data), Notes()
    series, weather = read_series(
        table,
        notes,
        columns=columns,
        covariates=settings["covariates"],
        zeros=settings["zeros"],
        with_se=observation_error,
    )
    if not observation_error and any(fold(name) in SYNONYMS["se"] for name in table.columns):
        notes.add("The standard errors were not used. To use them, add --observation-error (observation_error=True).")
    variance = demographic_variance(sigma2_d, series["count"], notes)
    settings |= {"sigma2_d": variance.sigma2_d, "columns": dict(columns or {})}
    note_if_short(series["count"], notes)
    shared = {
        "settings": settings,
        "inputs": merged_inputs(table.inputs, variance.inputs),
        "individuals": individuals_behind(sigma2_d),
    }
    if observation_error:
        return fit_noisy(series, weather, variance, notes, checks.generator(seed, "test"), **shared)
    name, tests = settings["model"], dict[str, Any]()
    if name == "auto":
        name, tests = _choose(series, weather, variance.sigma2_d, settings, notes)
    if name == "theta-logistic" and settings["theta"] is None and settings["method"] == "reml":
        raise DataError("Restricted likelihoods cannot be compared across θ. Fix theta, or use method='ml'.")
    fit = fit_autocorrelated if autocorrelation else fit_exact
    return fit(name, series, weather, variance, notes, tests, **shared)


def note_if_short(counts: pd.Series, notes: Notes) -> None:
    """Warn when there are few counts."""
    if (n := counts.count()) < _SHORT:
        notes.doubt(f"The series is short ({n} counts): it may hold no really bad year, and every estimate is rough.")


def individuals_behind(sigma2_d: Any) -> Fit | None:
    """The fit to individual records that was given as σd², if it was one."""
    return sigma2_d if isinstance(sigma2_d, Fit) and hasattr(sigma2_d, "records") else None


def merged_inputs(first: dict[str, str], second: dict[str, str]) -> dict[str, str]:
    """Join two sets of checksums, keeping both where files in different folders share a name."""
    return first | {f"{name} (2)" if first.get(name, sum_) != sum_ else name: sum_ for name, sum_ in second.items()}


def _model_settings(model: str, theta: float | None, theta_bounds: Any) -> dict[str, Any]:
    model = checks.choice("model", "logistic" if str(model).casefold() == "ricker" else model, ["auto", *MODELS])
    if np.shape(theta_bounds) != (2,):
        raise DataError(f"theta_bounds must be two numbers, such as (0, 10), not {theta_bounds!r}.")
    low = checks.number("The lower of theta_bounds", theta_bounds[0], minimum=-MAX_THETA)
    high = checks.number("The upper of theta_bounds", theta_bounds[1], above=low, maximum=MAX_THETA)
    if theta is not None:
        theta = checks.number("theta", theta, minimum=-MAX_THETA, maximum=MAX_THETA)
        if model not in ("auto", "theta-logistic"):
            raise DataError(f"theta applies to the theta-logistic model, not the {model}.")
        model = "theta-logistic"
    return {"model": model, "theta": theta, "theta_bounds": [low, high]}


def demographic_variance(sigma2_d: Any, counts: pd.Series, notes: Notes) -> DemographicVariance:
    """σd² as the user gave it, with the doubts that it raises for these counts."""
    if sigma2_d is None:
        notes.doubt(
            "σd² was left at 0, so chance in individual births and deaths is ignored and the risk at small sizes is "
            "understated. Give individual records (--individuals) or a value (--sigma2-d, sigma2_d=)."
        )
        return DemographicVariance(0.0, "left at 0")
    variance = as_demographic_variance(sigma2_d)
    for doubt in variance.doubts:
        notes.doubt(doubt)
    if variance.sigma2_d and counts[counts > 0].min() < 1:
        notes.doubt("Some counts are below 1. σd² needs numbers of individuals, not an index or a density.")
    return variance


def _choose(
    series: pd.DataFrame, weather: pd.DataFrame, sigma2_d: float, settings: dict[str, Any], notes: Notes
) -> tuple[str, dict[str, Any]]:
    """Test for density dependence; if it is there, take the simplest shape that fits."""
    options = {n: replace(likelihood_of(n, series, weather, sigma2_d, settings), reml=False) for n in MODELS}
    steps, single = options["density-independent"].steps, options["logistic"].steps
    if len(single) < options["logistic"].n_parameters + 2:
        notes.doubt(
            f"With {text.counted(len(single), 'pair')} of counts in successive years, density dependence cannot be "
            "tested. It is assumed absent."
        )
        return "density-independent", {}
    options["density-independent"].checked_maximum("density-independent")
    if not np.isfinite(options["logistic"].maximum().loglik[0]):
        notes.doubt("The counts in successive years hardly vary, so density dependence is assumed absent.")
        return "density-independent", {}
    p = selection.density_dependence_p(steps, sigma2_d, checks.generator(settings["seed"], "test"))
    notes.add(selection.verdict(p))
    can_free = settings["method"] == "ml" and len(single) >= options["theta-logistic"].n_parameters + 2
    shapes = ["gompertz", "logistic", *(["theta-logistic"] if can_free else [])]
    loglik = pd.Series({name: options[name].maximum(regulated=True).loglik[0] for name in shapes}).clip(lower=-1e9)
    name = str(loglik.iloc[:2].idxmax())
    if can_free and loglik["theta-logistic"] > loglik[name] + _CHI2_95 / 2:
        name = "theta-logistic"
    # Counts seldom tell the shapes apart, yet they differ greatly at small sizes: draws use Akaike weights.
    weights = np.exp(loglik - loglik.max() - (loglik.index == "theta-logistic"))
    tests = {"density_dependence_p": p, "regulated_model": name, "shape_weights": (weights / weights.sum()).to_dict()}
    return name if p <= selection.LEVEL else "density-independent", tests
