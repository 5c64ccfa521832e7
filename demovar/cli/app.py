"""The ``demovar`` command."""

import importlib
import io
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from demovar._base.errors import DataError, DemovarWarning
from demovar._base.text import printable
from demovar._base.version import __version__
from demovar.cli import commands

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _module in pkgutil.iter_modules(commands.__path__):
    app.command(_module.name, no_args_is_help=_module.name != "examples")(
        importlib.import_module(f"{commands.__name__}.{_module.name}").command
    )


def _show_version(asked: bool) -> None:
    if asked:
        print(f"demovar {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """From field data to extinction risk, with the uncertainty carried all the way.

    To try it: demovar examples --copy . && demovar assess simulated_counts.csv --individuals simulated_females.csv
    """


def main() -> None:
    """Run a command. Bad input exits with 2 and one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console has no σ
            stream.reconfigure(errors="replace")
    arguments = sys.argv[1:]
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DemovarWarning)
        try:
            app(arguments, prog_name="demovar")
        except DataError as error:
            print(f"Error: {printable(str(error))}", file=sys.stderr)
            sys.exit(2)
        except SystemExit as done:
            if not done.code and "--json" in arguments:  # otherwise the summary's notes have said it
                for message in dict.fromkeys(str(warning.message) for warning in raised):
                    print(f"Warning: {printable(message)}", file=sys.stderr)
            raise
