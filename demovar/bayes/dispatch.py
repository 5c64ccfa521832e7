"""The one entry point to the Bayesian fits."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from demovar._base import checks
from demovar._base.errors import DataError
from demovar._base.record import Record
from demovar.bayes.sampler import sampler_settings

# The module whose ``from_fit`` samples each kind of fit, by the name of a class that it inherits.
_MODULES = {"CountFit": "counts.fitting", "AgeFit": "by_age", "IPMFit": "ipm"}
_MODULES |= dict.fromkeys(["PGLSFit", "PooledPGLSFit", "PGLSPosterior"], "pgls")


def posterior(
    source: Any,
    *,
    priors: Mapping[str, str] | None = None,
    samples: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Sample the posterior of a model with PyMC's NUTS. The result is used as a fit is.

    R-hat, effective sample size and divergences are checked, and a failure is put in ``notes``.

    Parameters
    ----------
    source : fit, DataFrame or path
        A fit to counts, to records by age, of an IPM or of a PGLS, whose model and data are used
        again. Or a table of counts, which is the way to fit a series with zeros.
    priors : dict, optional
        Priors in place of those that the summary prints, such as ``{"theta": "uniform(0, 3)"}``.
    samples, tune, chains : int
        The samples kept from each chain, the warm-up steps before them, and the number of chains.
    target_accept : float, optional
        Nearer 1 takes smaller steps. By default it is 0.9, and 0.99 if that brings a divergence.
    seed : int, optional
        Without one a fixed seed is used, so a rerun on the same machine agrees.
    progress : bool
        Whether to show a progress bar on standard error.
    observation : {"exact", "lognormal", "poisson"}, optional
        For counts, their error. "poisson" admits zeros, and "lognormal" uses a column ``se`` if there
        is one. The default is "exact", or "lognormal" for a fit with ``observation_error``.
    model, sigma2_d, theta, theta_bounds, covariates, zeros, columns
        For a table, as in ``fit_counts``.
    """
    settings = sampler_settings(
        priors=priors, samples=samples, tune=tune, chains=chains, target_accept=target_accept, seed=seed
    )
    if type(source).__name__ == "Assessment":
        source = source.fit
    sample = _sampler(source)
    accepted = [name for name, p in inspect.signature(sample).parameters.items() if p.kind is p.KEYWORD_ONLY]
    if unknown := [name for name in options if name not in accepted]:
        hint = checks.suggestion(unknown[0], [*accepted, *settings])
        if unknown[0] == "draws":
            hint = " samples sets the length of a chain."
        elif isinstance(source, Record) and not hint:
            hint = " A fit brings its own model and data: give that option when fitting."
        raise DataError(f"posterior takes no option {unknown[0]!r} here.{hint}")
    return sample(source, settings, bool(progress), **options)


def _sampler(source: Any) -> Callable[..., Any]:
    if not isinstance(source, Record):
        return importlib.import_module("demovar.bayes.counts.fitting").from_table
    for kind in type(source).__mro__:
        if kind.__name__ in _MODULES:
            return importlib.import_module(f"demovar.bayes.{_MODULES[kind.__name__]}").from_fit
    if type(source).__name__ == "IndividualFit":
        raise DataError(
            "Individual records enter a posterior together with counts: dv.posterior(counts, sigma2_d=females). "
            "For age-structured rates, fit them with by_age=True first."
        )
    raise DataError(
        f"posterior takes a table of counts, or a fit to counts, to records by age, of an IPM or of a PGLS; "
        f"not a {type(source).__name__}."
    )
