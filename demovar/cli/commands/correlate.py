"""``demovar correlate``."""

from typing import Annotated, Any

from typer import Argument, Option

from demovar._base.errors import DataError
from demovar.cli import options as o
from demovar.cli import tree_options as t
from demovar.cli.output import Output


def command(
    traits: Annotated[list[str], Argument(help='Columns or expressions, such as sigma2_d "log(clutch)".')],
    table: t.Species,
    tree: t.Tree,
    model: Annotated[str, Option(help="lambda or brownian.")] = "lambda",
    method: t.Method = "ml",
    pagel_lambda: t.PagelLambda = None,
    lambda_above_one: t.LambdaAboveOne = False,
    average: t.Average = False,
    branch_lengths: t.BranchLengths = "given",
    seed: o.Seed = None,
    column: t.Column = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    as_json: o.Json = False,
    save: o.Save = None,
    report: o.Report = None,
    plot: o.Plot = None,
    plot_profile: t.PlotProfile = None,
    plot_tree: t.PlotTree = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Correlate traits across species, with and without their ancestry. One trait gives its phylogenetic signal."""
    from demovar.estimate.comparative.correlation import fit_correlation
    from demovar.estimate.comparative.signal import phylogenetic_signal
    from demovar.io.grid import TableFile

    figures = {"plot": plot, "plot_profile": plot_profile, "plot_tree": plot_tree}
    output = Output([table, tree], as_json=as_json, overwrite=overwrite, save=save, report=report, figures=figures)
    shared: dict[str, Any] = {
        "data": TableFile(table, sheet, decimal, encoding),
        "tree": tree,
        "method": method,
        "lambda_above_one": lambda_above_one,
        "average": average,
        "branch_lengths": branch_lengths,
        "columns": o.pairs("--column", column),
    }
    if len(traits) > 1:
        output.deliver(fit_correlation(traits, model=model, pagel_lambda=pagel_lambda, **shared))
    elif model != "lambda" or pagel_lambda is not None:
        raise DataError("--model and --lambda need two or more traits. With one, λ is what is measured.")
    else:
        output.deliver(phylogenetic_signal(traits[0], seed=seed, **shared))
