"""``demovar individuals``."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from demovar.cli import options as o
from demovar.cli.output import Output


def command(
    records: Annotated[Path, Argument(help="A table with a row per female and year: year, survival, recruits, id.")],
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
    overwrite: o.Overwrite = False,
) -> None:
    """Estimate demographic variance from each female's survival and recruits."""
    from demovar.estimate.individuals.fitting import fit_individuals
    from demovar.io.grid import TableFile

    output = Output([records], as_json=as_json, overwrite=overwrite, save=save, figures={"plot": plot})
    file, columns = TableFile(records, sheet, decimal, encoding), o.pairs("--column", column)
    output.deliver(fit_individuals(file, recruits=recruits, female_share=female_share, columns=columns, seed=seed))
