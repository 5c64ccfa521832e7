"""From counts, or a fit to them, to a posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from demovar._base import checks, text
from demovar._base.errors import DataError, Notes
from demovar.bayes import compat, priors, sampler
from demovar.bayes.counts import model
from demovar.bayes.counts.process import Process
from demovar.bayes.counts.result import CountPosterior, medians, natural_draws
from demovar.bayes.result import carried_notes, sampled_fields
from demovar.estimate.counts import covariates as weather
from demovar.estimate.counts import fitting, selection
from demovar.estimate.counts.diagnostics import check_residuals
from demovar.estimate.counts.fit import CountFit, model_of
from demovar.estimate.counts.series import read_series
from demovar.estimate.fit import Fit
from demovar.estimate.variance import DemographicVariance
from demovar.io.table import Columns, Data, as_table

MAX_YEARS = 500
OBSERVATIONS = ["exact", "lognormal", "poisson"]
_NEGLIGIBLE = 0.02
# How the notes begin that concern one fit rather than its data.
_OF_A_FIT = (
    *("θ is", "K is", "σe² is on", "There is no carrying", "Growth was faster", "A second maximum", "Left out"),
    *("The change after", "Good and bad", "Rises tend", "The observation variance", "Projections start"),
    *("The standard errors are", "The counts hardly", "A covariate", "Under "),
    "The size in the last",
)


@dataclass(frozen=True)
class _Job:
    """What a posterior is made from, whether it came from a table or a fit."""

    counts: model.Counts
    variance: DemographicVariance
    individuals: Fit | None
    settings: dict[str, Any]
    inputs: dict[str, str]
    tests: dict[str, Any]


def from_table(
    data: Data,
    options: dict[str, Any],
    progress: bool,
    *,
    observation: str | None = None,
    model: str = "auto",
    sigma2_d: Any = None,
    theta: float | None = None,
    theta_bounds: tuple[float, float] = (0, 10),
    observation_error: bool = False,
    autocorrelation: bool = False,
    covariates: Sequence[str] | str | None = None,
    zeros: str = "error",
    columns: Columns = None,
) -> CountPosterior:
    """The posterior of a table of counts, with the data arguments of ``fit_counts``."""
    settings = {
        **fitting._model_settings(model, theta, theta_bounds),
        **_observation(observation, observation_error, autocorrelation),
        "covariates": [covariates] if isinstance(covariates, str) else list(covariates or ()),
        "zeros": checks.choice("zeros", zeros, ["error", "missing"]),
        "columns": dict(columns or {}),
        **options,
    }
    table, notes, observation = as_table(data), Notes(), settings["observation"]
    zeros = "keep" if observation == "poisson" and settings["zeros"] == "error" else settings["zeros"]
    series, known = read_series(
        table,
        notes,
        columns=columns,
        covariates=settings["covariates"],
        zeros=zeros,
        with_se=observation == "lognormal",
    )
    counts = _checked(series, known, observation)
    variance = fitting.demographic_variance(sigma2_d, series["count"], notes)
    settings["sigma2_d"] = variance.sigma2_d
    fitting.note_if_short(series["count"], notes)
    name, tests = settings["model"], dict[str, Any]()
    if name == "auto":
        name, tests = _choose(counts, variance, settings["theta_bounds"], options["seed"], notes)
    individuals = fitting.individuals_behind(sigma2_d)
    inputs = fitting.merged_inputs(table.inputs, variance.inputs)
    return _posterior(_Job(counts, variance, individuals, settings, inputs, tests), name, notes, progress)


def from_fit(
    fit: CountFit, options: dict[str, Any], progress: bool, *, observation: str | None = None
) -> CountPosterior:
    """The posterior of the model that ``fit`` used, on its data. ``fit`` may be a posterior itself."""
    old = fit.settings
    kept = {
        name: old[name] for name in ("model", "theta", "theta_bounds", "covariates", "zeros", "columns", "sigma2_d")
    }
    errors = _observation(
        observation or old.get("observation"), not observation and old["observation_error"], old["autocorrelation"]
    )
    counts = _checked(fit.series.filter(["count", "se"]), fit.covariates, errors["observation"])
    notes = carried_notes(fit, _OF_A_FIT)
    tests = _tests(fit)
    if tests and errors["observation_error"] and not old["observation_error"]:
        notes.doubt(
            "The model was chosen as if the counts were exact, and counting error can pass for density dependence. "
            "Give posterior the table itself, or name the model."
        )
    job = _Job(counts, fit.demographic_variance, fit.individuals, kept | errors | options, dict(fit.inputs), tests)
    return _posterior(job, fit.model_name, notes, progress)


def _observation(observation: str | None, observation_error: bool, autocorrelation: bool) -> dict[str, Any]:
    if autocorrelation:
        raise DataError(
            "The Bayesian count models assume independent years, so they cannot take autocorrelation. Leave it "
            "out, or use fit_counts(autocorrelation=True), whose draws carry its uncertainty (--uncertainty fast)."
        )
    default = "lognormal" if observation_error else "exact"
    spelled = "lognormal" if str(observation).casefold() == "log-normal" else observation or default
    observation = checks.choice("observation", spelled, OBSERVATIONS)
    if observation_error and observation == "exact":
        raise DataError("observation='exact' contradicts observation_error=True. Leave one out.")
    return {"observation": observation, "observation_error": observation != "exact", "autocorrelation": False}


def _checked(series: pd.DataFrame, covariates: pd.DataFrame, observation: str) -> model.Counts:
    counts = series["count"].dropna()
    if len(series) > MAX_YEARS:
        raise DataError(f"The series spans {len(series):,} years; the Bayesian fit takes at most {MAX_YEARS}.")
    if counts.nunique() == 1:
        raise DataError(f"Every count is {counts.iloc[0]:g}, so the series shows neither growth nor variance.")
    if observation != "poisson" and len(zero := counts.index[counts == 0]):
        raise DataError(f"The count is zero in {text.listing(zero)}, and zero has no logarithm. Use Poisson error.")
    if observation == "poisson" and len(broken := counts.index[counts % 1 > 0]):
        raise DataError(
            f"Poisson error needs whole counts, unlike those of {text.listing(broken)}. Use observation='lognormal'."
        )
    if observation != "poisson" and np.std(np.diff(np.log(counts)) / np.diff(counts.index)) < 1e-10:
        raise DataError("The counts change at exactly one rate, so they show no variance. Were they interpolated?")
    if observation != "lognormal":
        series = series[["count"]]
    elif "se" in series and len(lacking := counts.index[series["se"][counts.index].isna()]):
        raise DataError(f"No standard error for {text.listing(lacking)}. Give one for every count, or drop the column.")
    acting = covariates.iloc[:-1].dropna()
    if acting.shape[1] and (len(acting) < 3 or (acting.nunique() == 1).any()):
        raise DataError("Each covariate must vary, over at least 3 years in which all are known. Leave some out.")
    return model.Counts(series, covariates, observation)


def _tests(fit: CountFit) -> dict[str, Any]:
    return {
        name: fit.diagnostics[name] for name in fit.diagnostics.keys() & {"density_dependence_p", "regulated_model"}
    }


def _choose(
    counts: model.Counts, variance: DemographicVariance, bounds: Any, seed: int, notes: Notes
) -> tuple[str, dict[str, Any]]:
    """Choose as ``fit_counts`` does. Its test takes logarithms, so it sees the counts above zero."""
    frame = counts.series.mask(counts.series["count"] == 0, axis=0)
    known = counts.covariates.set_axis([f"x{i}" for i in range(counts.covariates.shape[1])], axis=1)
    try:
        with compat.quietly():
            fit = fitting.fit_counts(
                frame.join(known.fillna(known.mean())).reset_index(),
                sigma2_d=variance.sigma2_d,
                theta_bounds=bounds,
                observation_error=counts.observation != "exact",
                covariates=list(known),
                seed=seed,
            )
        tests = _tests(fit)
    except DataError:
        tests = {}
    if not tests:
        notes.doubt(
            "Density dependence cannot be tested on these counts, and is assumed absent. Name a model to add it."
        )
        return "density-independent", {}
    notes.add(selection.verdict(tests["density_dependence_p"]))
    if (counts.count == 0).any():
        notes.doubt("The test that chose the model could not use the zeros. Compare models with average_posteriors.")
    return fit.model_name, tests


def _posterior(job: _Job, name: str, notes: Notes, progress: bool) -> CountPosterior:
    """Sample the named model, and the other one too where a test left it some weight."""
    names = [name]
    if job.tests:
        weight = selection.weight_of_independence(job.tests["density_dependence_p"])
        if name != "density-independent" and weight > _NEGLIGIBLE:
            names.append("density-independent")
        elif name == "density-independent" and weight < 1 - _NEGLIGIBLE:
            names.append(job.tests.get("regulated_model", "gompertz"))
    problems = [model.problem(job.counts, n, job.variance, job.individuals is not None, job.settings) for n in names]
    found = [
        _sample(job, each, problem, notes if each == name else Notes(), progress)
        for each, problem in zip(names, priors.replaced(problems, job.settings["priors"]), strict=True)
    ]
    if len(found) == 1:
        return found[0]
    failed = [f"Under the {names[1]} model: {note}" for note in found[1].notes if note.startswith("The sampler")]
    return replace(found[0], rival=found[1], notes=[*found[0].notes, *failed])


def _sample(job: _Job, name: str, problem: sampler.Problem, notes: Notes, progress: bool) -> CountPosterior:
    counts, chains = job.counts, sampler.sample(problem, job.settings, progress, name)
    sizes = np.exp(chains.latent + counts.centre)
    if counts.observation == "exact":
        sizes[..., counts.seen] = counts.count[counts.seen]
    fields = sampled_fields(problem, chains, {"N": sizes} if problem.latent else {}, counts.series.index, notes)
    flat = {key: values.ravel() for key, values in chains.parameters.items()}
    middle = {key: np.median(values, keepdims=True) for key, values in flat.items()}
    shown = ["s", "sigma2_e", "sigma2_d", "r1"]
    shown += [] if name == "density-independent" else ["alpha", "K", "K_log", "theta"]
    shown += ["sigma2_obs"] * (counts.observation == "lognormal") + counts.slopes
    best = natural_draws(counts, middle).iloc[0]
    density, z = Process(counts, middle).forecasts()
    years = counts.series.index[counts.seen]
    steps = {"length": np.diff(years).astype(float), "observed": np.diff(counts.log[counts.seen]), "residual": z[0]}
    residuals = pd.DataFrame(steps, index=years[:-1])
    coefficients = 1 + (name != "density-independent") + len(counts.effects)
    diagnostics = check_residuals(residuals["residual"], coefficients, notes, advise=counts.observation == "exact")
    post = CountPosterior(
        params=medians(natural_draws(counts, flat), shown),
        model_name=name,
        model=model_of(best, best["sigma2_covariates"]),
        loglik=float(density.sum()),
        series=counts.series,
        covariates=counts.covariates,
        demographic_variance=job.variance,
        residuals=residuals,
        diagnostics=diagnostics | job.tests,
        individuals=job.individuals,
        settings=job.settings,
        inputs=job.inputs,
        **fields,
    )
    _note_doubts(post, notes)
    return post._with_notes(notes)


def _note_doubts(post: CountPosterior, notes: Notes) -> None:
    counts, ends = post._counts, post.conf_int()
    if counts.effects:
        notes.add(weather.NOTE)
    if (lacking := np.isnan(counts.weather).any(axis=1)).any():
        years = text.listing(post.series.index[:-1][lacking])
        notes.doubt(f"A covariate is missing in {years}. Its effect there is treated as unexplained variance.")
    if counts.observation != "exact":
        notes.add("Projections start from each draw's own estimate of the present size, not from the last count.")
    if (gone := float(np.mean(post._sizes[:, -1] < math.exp(counts.floor)))) > 0.01 and counts.observation == "poisson":
        notes.doubt(
            f"The size in the last year is below one individual in {text.percent(gone)} of the draws. Those count as "
            "extinct already."
        )
    if counts.observation == "lognormal" and not counts.estimates_error:
        notes.add("The standard errors are taken as the whole counting error.")
    elif counts.estimates_error and np.corrcoef(post._flat["sigma_e"], post._flat["sigma_obs"])[0, 1] < -0.5:
        notes.doubt(
            "The counts hardly tell counting error from real change, so the priors on both matter. Standard errors "
            "(a column se) or a prior on sigma_obs would help."
        )
    if "theta" in post.priors.index and ends.at["theta", "upper"] - ends.at["theta", "lower"] > 2:
        notes.doubt(
            f"θ is poorly identified ({text.span(*ends.loc['theta'])}), so its prior matters. dv.prior_sensitivity "
            "shows how far it moves the risk."
        )
    if "K" in ends.index and not 0 < ends.at["K", "upper"] < 100 * ends.at["K", "lower"]:
        notes.doubt("K is not identified: the counts do not show where growth stops.")
