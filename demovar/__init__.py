"""demovar: from field data to extinction risk, with the uncertainty carried all the way.

Names load on first use, so that importing the package is instant.
"""

import importlib as _importlib
import typing as _typing

from demovar._base.version import __version__ as __version__

_HOMES = {
    "CountModel": "models.count",
    "DataError": "_base.errors",
    "DemovarWarning": "_base.errors",
    "extinction_risk": "risk.extinction",
    "fit_counts": "estimate.counts.fitting",
    "fit_individuals": "estimate.individuals.fitting",
    "load": "assess.saving",
    "mean_time_to_extinction": "risk.extinction",
    "read_table": "io.table",
    "save": "assess.saving",
}
__all__ = ["datasets"]
__all__ += _HOMES


def __getattr__(name: str) -> _typing.Any:
    if name == "datasets":
        return _importlib.import_module("demovar.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'demovar' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"demovar.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
