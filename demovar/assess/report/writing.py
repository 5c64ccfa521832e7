"""Write a result as one self-contained HTML file."""

from pathlib import Path
from typing import Any

from demovar._base.errors import DataError
from demovar.io import files


def report(result: Any, path: files.PathLike, *, overwrite: bool = False) -> None:
    """Write a result as one HTML file."""
    check_name(path)
    files.write_atomically(files.check_output(path, overwrite=overwrite), render(result))


def check_name(path: files.PathLike) -> None:
    """Refuse a name that a browser would not open."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"A report's name must end in .html; got {Path(path).name!r}. For a PDF, print the page.")


def render(result: Any, *, source: Any = None, command: str | None = None) -> str:
    """The report's HTML."""
    import jinja2

    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    return environment.get_template("report.html").render(summary=str(result.summary()), command=command)
