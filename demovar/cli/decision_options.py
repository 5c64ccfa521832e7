"""Options of every command that turns a risk into a decision."""

from typing import Annotated

from typer import Option

GenerationTime = Annotated[
    float | None,
    Option(help="The mean age of parents in years, for IUCN criterion E. Structured models supply their own."),
]
