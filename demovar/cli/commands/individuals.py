"""``demovar individuals``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from demovar.cli import options as o
from demovar.cli.output import Output


def command(
    records: Annotated[Path, Argument(help="A table with a row per female and year: year, survival, recruits, id.")],
    by_age: Annotated[bool, Option("--by-age", help="Fit the Leslie matrix, σd² by age and σe²; needs age.")] = False,
    max_age: Annotated[int | None, Option(help="With --by-age, pool this age and all older ones.")] = None,
    recruits: o.Recruits = "female",
    female_share: o.FemaleShare = None,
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
    from demovar.estimate.individuals.fitting import fit_individuals
    from demovar.io.grid import TableFile

    output = Output([records], as_json=as_json, overwrite=overwrite, save=save, report=report, figures={"plot": plot})
    file, columns = TableFile(records, sheet, decimal, encoding), o.pairs("--column", column)
    output.deliver(
        fit_individuals(
            file,
            by_age=by_age,
            max_age=max_age,
            recruits=recruits,
            female_share=female_share,
            columns=columns,
            seed=seed,
        )
    )
