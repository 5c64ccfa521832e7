"""What every fit to counts offers, whichever way it was estimated."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demovar._base import checks, text
from demovar.estimate.counts.covariates import EFFECT
from demovar.estimate.counts.selection import weight_of_independence
from demovar.estimate.fit import Fit, quantile_intervals
from demovar.estimate.variance import DemographicVariance
from demovar.models.count import CountModel, box_cox
from demovar.models.model import Draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEANINGS = {
    "density-independent": "Density-independent model (growth does not depend on size)",
    "gompertz": "Gompertz model (growth slows with the logarithm of size)",
    "logistic": "Logistic model (growth slows in proportion to size)",
    "theta-logistic": "Theta-logistic model (growth slows with size, in a shape set by θ)",
}


def model_of(params: Mapping[str, float], covariate_variance: float) -> CountModel:
    """The model with these parameters, to which the covariates add their variance."""
    values = {name: params[name] for name in ("s", "sigma2_d", "alpha", "theta", "autocorrelation") if name in params}
    return CountModel(sigma2_e=params["sigma2_e"] + covariate_variance, **values)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CountFit(Fit):
    """A count model fitted to a series.

    Attributes
    ----------
    model_name : str
        density-independent, gompertz, logistic or theta-logistic.
    model : CountModel
        The model to project. It never has α < 0, and its σe² includes the covariates' share.
    loglik : float
        The log density of the changes in ln N; restricted, if the method was "reml".
    series, covariates : DataFrame
        The data, by calendar year.
    residuals : DataFrame
        By starting year: each step's length, its observed change in ln N, and the residual
        in standard deviations.
    diagnostics : dict
        Outlying years, the residuals' autocorrelation, and the test of density dependence if run.
    individuals : fit, optional
        The fit to individual records that supplied σd².
    """

    model_name: str
    model: CountModel
    loglik: float
    series: pd.DataFrame
    covariates: pd.DataFrame
    demographic_variance: DemographicVariance
    residuals: pd.DataFrame
    diagnostics: dict[str, Any]
    individuals: Fit | None = None

    @property
    def n0(self) -> float:
        """The size that projections start from: the last count."""
        return float(self.series["count"].iloc[-1])

    @property
    def model_weights(self) -> dict[str, float]:
        """The share of draws from each model. More than one has weight when a test chose among them."""
        if "density_dependence_p" not in self.diagnostics:
            return {self.model_name: 1.0}
        weight = weight_of_independence(self.diagnostics["density_dependence_p"])
        shapes = self.diagnostics.get("shape_weights", {self.diagnostics.get("regulated_model", "gompertz"): 1.0})
        return {"density-independent": weight} | {name: (1 - weight) * share for name, share in shapes.items()}

    @cached_property
    def _intervals(self) -> dict[float, dict[str, tuple[float, float]]]:
        return {}

    @abstractmethod
    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        """One row of parameters per draw, with ``n0`` if the present size is uncertain."""

    @abstractmethod
    def _profile_intervals(self, level: float) -> dict[str, tuple[float, float]]:
        """The interval of each estimated parameter."""

    def draws(self, n: int = 2000, *, seed: int | None = None) -> Draws:
        """Models that carry the uncertainty of every parameter, σd² included."""
        frame = self._draw(checks.whole("n", n, minimum=1, maximum=checks.MAX_DRAWS), checks.generator(seed, "counts"))
        models = [model_of(row, row["sigma2_covariates"]) for row in frame.to_dict("records")]
        varying = [name for name in ("alpha", "K", "theta", "n0") if name in frame and frame[name].nunique() > 1]
        shown = frame[list(dict.fromkeys([*self.params.index, *varying]))]
        return Draws(models, shown, frame["n0"].tolist() if "n0" in frame else None)

    def conf_int(self, level: float = 0.95, *, method: str = "profile") -> pd.DataFrame:
        """Intervals for ``params``. An end is 0 or infinite where the data set no limit.

        Parameters
        ----------
        method : {"profile", "draws"}
            Profile likelihood with σd² held at its estimate (exact t and χ² intervals where they
            exist), or quantiles of the draws that projections use. Profile intervals of s are too
            narrow when a series is short and weakly regulated.
        """
        if checks.choice("method", method, ["profile", "draws"]) == "draws":
            frame = self._draw(2000, checks.generator(self.settings["seed"], "counts"))
            ends = quantile_intervals(frame[self.params.index], level)
            for name in ends.index.intersection(["K", "K_log"]):  # no K: unchecked growth, or decline at any size
                grows = frame["r1" if name == "K" else "s"] > 0
                sizes = frame[name].fillna(grows.map({True: np.inf, False: 0.0}))
                ends.loc[name] = np.quantile(sizes, checks.tails(level), method="nearest")
            return ends
        if (level := checks.level(level)) not in self._intervals:
            profiled = self._profile_intervals(level).items()
            self._intervals[level] = {name: (a, b) if a <= b else (np.nan, np.nan) for name, (a, b) in profiled}
        found = {**self._intervals[level], "sigma2_d": self.demographic_variance.conf_int(level)}
        rows = [found.get(name, (value, value)) for name, value in self.params.items()]
        return pd.DataFrame(rows, index=self.params.index, columns=["lower", "upper"])

    def _description(self) -> str:
        counts = self.series["count"].dropna()
        return text.paragraph(
            f"{MEANINGS[self.model_name]}, fitted to {len(counts)} counts from {counts.index[0]} to "
            f"{counts.index[-1]}. σd² is {self.demographic_variance.source}."
        )

    def _estimates(self) -> str:
        """The description and the table of estimates, as other summaries quote them."""
        ends = self.conf_int()
        ends.loc[ends["lower"] == ends["upper"]] = np.nan
        labels = {
            "s": "Growth rate when rare (log scale)" if "K" in self.params else "Yearly growth rate (log scale)",
            "K": "Carrying capacity",
            "K_log": "Size at which ln N stops growing",
            **({"theta": "Shape of density dependence θ"} if self.model_name == "theta-logistic" else {}),
            "sigma2_e": "Environmental variance σe²",
            "sigma2_d": "Demographic variance σd²",
            "sigma2_obs": "Observation variance",
            "autocorrelation": "Autocorrelation of the environment",
            **{EFFECT + name: f"Effect of one unit of {name}" for name in self.covariates},
        }
        return f"{self._description()}\n\n{self._estimates_table(labels, ends)}"

    def summary(self) -> text.Summary:
        """The model, its estimates with intervals, and the notes."""
        return text.summary(self._estimates(), notes=self.notes)

    def plot(self) -> "Figure":
        """The counts, growth against size, and the residuals."""
        from demovar.plots.counts import count_fit

        return count_fit(self.series, self.residuals, self._growth_curve(), self.model_name, self.model.K)

    def _growth_curve(self) -> pd.DataFrame:
        """The mean and SD of a year's change in ln N over the observed sizes."""
        model, counts = self.model, self.series["count"].dropna()
        sizes = np.geomspace(counts.min(), counts.max(), 200)
        mean = model.s - model.sigma2_d / (2 * sizes) - model.alpha * box_cox(np.log(sizes), model.theta)
        return pd.DataFrame({"mean": mean, "sd": np.sqrt(model.sigma2_e + model.sigma2_d / sizes)}, index=sizes)

    def _details(self) -> dict[str, Any]:
        described = {"model": self.model_name, "loglik": self.loglik, "n_steps": len(self.residuals)}
        return {**super()._details(), **described, "diagnostics": self.diagnostics}
