"""From the options of ``assess`` and ``counts`` to the arguments of ``fit_counts``."""

from collections.abc import Mapping
from typing import Any

from demovar._base.errors import DataError
from demovar.cli.options import pairs

_RECORD_ROLES = ("id", "survival", "recruits", "age", "sex")


def count_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of ``fit_counts``, ``data`` among them, from a command's parameters by name."""
    from demovar.io.grid import TableFile

    columns = pairs("--column", given["column"])
    of_records = {role: columns.pop(role) for role in _RECORD_ROLES if role in columns}
    return {
        "data": TableFile(given["counts"], given["sheet"], given["decimal"], given["encoding"]),
        "sigma2_d": _demographic_variance(given, of_records),
        "covariates": given["covariate"],
        "columns": columns,
        **{name: given[name] for name in ("model", "theta", "theta_bounds", "zeros", "seed")},
    }


def _demographic_variance(given: Mapping[str, Any], columns: dict[str, str]) -> Any:
    from demovar.estimate.individuals.fitting import fit_individuals
    from demovar.io.grid import TableFile

    if given["individuals"] is None:
        if columns or given["recruits"] != "female" or given["female_share"] is not None or given["individuals_sheet"]:
            raise DataError("Options about individual records need the records themselves: add --individuals FILE.")
        return given["sigma2_d"]
    if given["sigma2_d"] is not None:
        raise DataError("Give --individuals or --sigma2-d, not both: each sets the demographic variance.")
    file = TableFile(given["individuals"], given["individuals_sheet"], given["decimal"], given["encoding"])
    return fit_individuals(
        file, columns=columns, **{name: given[name] for name in ("recruits", "female_share", "seed")}
    )
