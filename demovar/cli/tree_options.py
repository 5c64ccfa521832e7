"""Options of the commands that work across species."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Species = Annotated[Path, Argument(metavar="TABLE", help="A table with a row per species and a species column.")]
Tree = Annotated[Path, Argument(help="A Newick or NEXUS file. Results are pooled if it holds several trees.")]
Method = Annotated[str, Option(help="ml, or reml, whose λ is less biased with few species.")]
PagelLambda = Annotated[float | None, Option("--lambda", help="Fix Pagel's λ.")]
LambdaAboveOne = Annotated[bool, Option("--lambda-above-one", help="Search λ past 1, as far as the tree allows.")]
Average = Annotated[bool, Option("--average", help="Average the rows of a species.")]
BranchLengths = Annotated[str, Option(help="given, grafen (from the topology alone) or equal.")]
Column = Annotated[list[str] | None, Option("--column", metavar="species=NAME", help="Name the species column.")]
PlotProfile = Annotated[Path | None, Option(help="Write the profile likelihood of λ or α.")]
PlotTree = Annotated[Path | None, Option(help="Write the tree beside its traits.")]
