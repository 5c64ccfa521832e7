"""``demovar individuals``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from demovar.cli import bayes_options as b
from demovar.cli import options as o
from demovar.cli.output import Output


def command(
    context: Context,
    records: Annotated[Path, Argument(help="A table with a row per female and year: year, survival, recruits, id.")],
    by_age: Annotated[bool, Option("--by-age", help="Fit the Leslie matrix, σd² by age and σe²; needs age.")] = False,
    max_age: Annotated[int | None, Option(help="With --by-age, pool this age and all older ones.")] = None,
    recruits: o.Recruits = "female",
    female_share: o.FemaleShare = None,
    uncertainty: Annotated[str, Option(help="fast, or with --by-age, bayes to sample the posterior.")] = "fast",
    prior: b.Prior = None,
    samples: b.Samples = None,
    target_accept: b.TargetAccept = None,
    seed: o.Seed = None,
    column: o.Column = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    as_json: o.Json = False,
    save: o.Save = None,
    plot: o.Plot = None,
    report: o.Report = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate demographic variance from each female's survival and recruits."""
    import demovar as dv
    from demovar._base import checks
    from demovar.io.grid import TableFile

    output = Output([records], as_json=as_json, overwrite=overwrite, save=save, report=report, figures={"plot": plot})
    uncertainty = checks.choice("--uncertainty", uncertainty, ["fast", "bayes"])
    sampler = b.sampler_arguments(context.params, uncertainty)
    if uncertainty == "bayes" and not by_age:
        raise dv.DataError("--uncertainty bayes needs --by-age here. With counts, use demovar assess --individuals.")
    fit = dv.fit_individuals(
        TableFile(records, sheet, decimal, encoding),
        by_age=by_age,
        max_age=max_age,
        recruits=recruits,
        female_share=female_share,
        columns=o.pairs("--column", column),
        seed=seed,
    )
    output.deliver(dv.posterior(fit, seed=seed, **sampler) if uncertainty == "bayes" else fit)
