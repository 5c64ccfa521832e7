"""``demovar assess``: the main job."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from demovar.cli import options as o
from demovar.cli.count_inputs import count_arguments
from demovar.cli.output import Output


def command(
    context: Context,
    counts: Annotated[Path, Argument(help="A table of years and counts.")],
    individuals: o.Individuals = None,
    sigma2_d: o.Sigma2D = None,
    model: o.CountModel = "auto",
    n0: Annotated[float | None, Option("--n0", help="The starting size; the last count by default.")] = None,
    horizon: o.Horizon = 100,
    threshold: o.Threshold = 1,
    method: o.Method = "auto",
    uncertainty: Annotated[str, Option(help="fast, or none to take the estimates as exact.")] = "fast",
    draws: o.Draws = 2000,
    runs: o.Runs = None,
    seed: o.Seed = None,
    theta: o.Theta = None,
    theta_bounds: o.ThetaBounds = (0, 10),
    covariate: o.Covariate = None,
    zeros: o.Zeros = "error",
    recruits: o.Recruits = "female",
    female_share: o.FemaleShare = None,
    column: o.Column = None,
    sheet: o.Sheet = None,
    individuals_sheet: o.IndividualsSheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    as_json: o.Json = False,
    save: o.Save = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Go from counts, and perhaps individual records, to extinction risk."""
    from demovar._base import checks
    from demovar.assess.assessment import assess_fit
    from demovar.estimate.counts.fitting import fit_counts

    output = Output([counts, individuals], as_json=as_json, overwrite=overwrite, save=save, figures={"plot": plot})
    if checks.choice("--uncertainty", uncertainty, ["fast", "none"]) == "none":
        draws = 0
    fit = fit_counts(**count_arguments(context.params))
    output.deliver(
        assess_fit(fit, n0=n0, horizon=horizon, threshold=threshold, method=method, draws=draws, runs=runs, seed=seed)
    )
