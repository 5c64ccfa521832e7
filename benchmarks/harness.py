"""What the studies share: finding their parts, describing the machine and printing tables."""

import importlib
import os
import pkgutil
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType

import demovar


def studies(package: str, attribute: str, wanted: Sequence[str]) -> dict[str, ModuleType]:
    """The modules of ``package`` that define ``attribute``; only the named ones if any are named."""
    names = [m.name for m in pkgutil.iter_modules(importlib.import_module(package).__path__) if m.name[0] != "_"]
    if unknown := set(wanted) - set(names):
        raise SystemExit(f"No study named {', '.join(unknown)}. There are: {', '.join(names)}.")
    modules = {name: importlib.import_module(f"{package}.{name}") for name in wanted or names}
    return {name: module for name, module in modules.items() if hasattr(module, attribute)}


def machine() -> str:
    """The hardware and versions that a run's figures belong to."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}, demovar {demovar.__version__}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def reference_folder() -> Path:
    """Where the real field data are, which belong to others and are not part of the project."""
    return Path(os.environ.get("DEMOVAR_REFERENCE_DATA", Path(__file__).parents[2] / "shared"))
