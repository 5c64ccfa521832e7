"""The arguments of a matrix model, checked and put in one form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from demovar._base import checks
from demovar._base.arrays import Array
from demovar._base.errors import DataError

MAX_STAGES = 2_000
MAX_ENTRIES = 50_000_000
MAX_RATE = 1e12


def split(U: Any, F: Any, fertility: Any, stages: Sequence[Any] | None) -> tuple[Array, Array, tuple[str, ...]]:
    """U and F as stacks of yearly matrices, and the stage names."""
    if (F is None) == (fertility is None):
        raise DataError(
            "Give U and F, or one matrix and fertility= to mark its fertility entries ('first-row', 'last-column', "
            "or a matrix of True and False). Survival and births vary differently, so they must be told apart."
        )
    if isinstance(U, Mapping) and isinstance(F, Mapping):
        if set(U) != set(F):
            raise DataError("U and F must be given for the same years.")
        F = {year: F[year] for year in U}
    labels: list[list[str]] = []
    first = "U" if fertility is None else "The matrix"
    U = _stack(first, U, labels)
    F = U if F is None else _stack("F", F, labels)
    if U.shape[1] != F.shape[1]:
        raise DataError(f"U has {U.shape[1]} stages but F has {F.shape[1]}. They must be the same size.")
    if len(U) != len(F) and min(len(U), len(F)) > 1:
        raise DataError(f"There are {len(U)} yearly matrices in U but {len(F)} in F. Give one of each for every year.")
    names = _names(stages, labels, U.shape[1])
    for name, stack in ((first, U), ("F", F)):
        if not 0 <= stack.min() <= stack.max() <= MAX_RATE:
            year, i, j = np.argwhere(~((stack >= 0) & (stack <= MAX_RATE)))[0]
            value = stack[year, i, j]
            kind = "a negative" if value < 0 else "a missing" if np.isnan(value) else "an impossibly large"
            raise DataError(
                f"{name} has {kind} entry ({value:g}) from stage {names[j]!r} to {names[i]!r}{_in(year, stack)}. "
                "Every entry must be a number, 0 or more."
            )
    if fertility is not None:
        marked = _marks(fertility, names)
        U, F = U * ~marked, U * marked
    alive = U.sum(axis=1)
    if alive.max() > 1 + 1e-9:
        year, j = np.argwhere(alive > 1 + 1e-9)[0]
        raise DataError(
            f"Survival from stage {names[j]!r} sums to {alive[year, j]:.6g}{_in(year, U)}, above 1. Check that columns "
            "are this year's stages, that all births are counted as fertility, and that rounding has not added up."
        )
    U, F = np.broadcast_arrays(U, F)
    return U, F, names


def _in(year: int, stack: Array) -> str:
    return f" in matrix {year + 1}" if len(stack) > 1 else ""


def _stack(name: str, given: Any, labels: list[list[str]]) -> Array:
    given = list(given.values()) if isinstance(given, Mapping) else given
    for frame in given if isinstance(given, list | tuple) else [given]:
        if isinstance(frame, pd.DataFrame) and not isinstance(frame.columns, pd.RangeIndex):
            columns, rows = list(map(str, frame.columns)), list(map(str, frame.index))
            if rows != columns and sorted(rows) == sorted(columns):
                raise DataError(f"{name} lists its stages in one order down the rows and another across the columns.")
            labels.append(columns)
    try:
        stack = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        hint = "Read a file with read_matrix." if isinstance(given, str) else "Check that all rows are equally long."
        raise DataError(f"{name} must be a square matrix of numbers, or several of one size. {hint}") from None
    if stack.ndim not in (2, 3) or stack.shape[-1] != stack.shape[-2] or not stack.size:
        shape = " × ".join(map(str, stack.shape)) or "a single value"
        raise DataError(f"{name} is not square: its shape is {shape}. It needs one row and one column for each stage.")
    if stack.shape[-1] > MAX_STAGES or stack.size > MAX_ENTRIES:
        raise DataError(f"{name} is above the limit of {MAX_STAGES:,} stages, or of {MAX_ENTRIES:,} entries in all.")
    return stack.reshape(-1, *stack.shape[-2:])


def _names(stages: Any, labels: list[list[str]], n: int) -> tuple[str, ...]:
    if any(other != labels[0] for other in labels):
        raise DataError("The matrices name different stages, or list them in different orders. Make them agree.")
    if stages is None:
        stages = labels[0] if labels else range(1, n + 1)
    names = (str(stages),) if np.isscalar(stages) else tuple(map(str, stages))
    if len(names) != n or len(set(names)) != n:
        raise DataError(f"stages must hold {n} different names, one for each row; got {', '.join(names)}.")
    return names


def _marks(fertility: Any, names: tuple[str, ...]) -> Array:
    n = len(names)
    marked = np.zeros((n, n), dtype=bool)
    if isinstance(fertility, str):
        first_row = checks.choice("fertility", fertility, ["first-row", "last-column"]) == "first-row"
        marked[np.s_[0] if first_row else np.s_[:, -1]] = True
        return marked
    cells = np.array(fertility, dtype=object)
    if cells.shape == (n, n) and all(np.isscalar(cell) and cell in (0, 1) for cell in cells.flat):
        return cells.astype(bool)
    if cells.ndim != 2 or cells.shape[1] != 2:
        raise DataError(
            f"fertility must be 'first-row', 'last-column', a {n} × {n} matrix of True and False, "
            "or a list of (to, from) pairs of stages."
        )
    for pair in cells:
        marked[tuple(names.index(checks.choice("A stage in fertility", stage, names)) for stage in pair)] = True
    return marked


def weights(given: Any, years: int) -> Array | None:
    """The chance of each yearly matrix, from any non-negative weights."""
    if given is None:
        return None
    values = np.array([checks.number("weights", w, minimum=0, maximum=1e300) for w in np.atleast_1d(given).tolist()])
    if len(values) != years or not values.any():
        raise DataError(f"weights must hold one number for each of the {years} yearly matrices, not all 0.")
    return values / values.sum()


def law_shape(law: str, mean: Array, options: Mapping[str, Any]) -> Any:
    """The ``shape`` of ``Offspring``, from a dispersion or a largest litter. Barren stages need neither."""
    needed = {"poisson": None, "binomial": "max_offspring"}.get(law, "dispersion")
    for name in ("dispersion", "max_offspring"):
        if (options[name] is None) == (name == needed):
            raise DataError(f"offspring_law={law!r} {'needs' if name == needed else 'does not take'} {name}.")
    if needed is None:
        return 0.0
    given, fertile = options[needed], mean > 0
    if law == "binomial":
        return np.where(fertile, given, 1.0)
    if law == "generalised-poisson":
        return np.where(fertile, 1 - np.maximum(given, 1e-9) ** -0.5, 0.0)
    if (fertile & (given < 1)).any():
        raise DataError("A negative binomial needs a dispersion of at least 1. Use 'generalised-poisson' for less.")
    return np.where(fertile, mean / np.maximum(given - 1, 1e-9), 1.0)
