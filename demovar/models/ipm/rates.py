"""Call a user's function of size with the parameters that it names."""

import inspect
import numbers
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from demovar._base import checks
from demovar._base.arrays import Array
from demovar._base.errors import DataError

Rate: TypeAlias = float | Callable[..., Any] | Mapping[Any, Any]


@lru_cache(maxsize=256)
def _signature(function: Callable[..., Any]) -> tuple[tuple[str, bool], ...]:
    """The arguments after the size, each with whether it is required."""
    if isinstance(function, np.ufunc):
        return ()
    try:
        after = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        return ()
    return tuple((p.name, p.default is p.empty) for p in after if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))


def arguments(rate: Any) -> dict[str, bool]:
    """The names that a rate asks for, each with whether it is required."""
    if rate is None or isinstance(rate, float):
        return {}
    if hasattr(rate, "arguments"):
        return dict.fromkeys(rate.arguments, True)
    if isinstance(rate, Mapping):
        return {name: needed for part in rate.values() for name, needed in arguments(part).items()}
    if not callable(rate):
        return {}
    return dict(_signature(rate) if rate.__hash__ else _signature.__wrapped__(rate))


def check(name: str, rate: Any, known: list[str], stages: tuple[Any, ...]) -> None:
    """Refuse a rate that is of the wrong kind, or asks for a parameter or stage that does not exist."""
    if isinstance(rate, Mapping):
        for stage, part in rate.items():
            if stage not in stages:
                raise DataError(f"{name} is given for {stage!r}, which is not one of the stages. List it in stages.")
            check(name, part, known, stages)
    elif not callable(rate) and not hasattr(rate, "logpdf"):
        if not isinstance(rate, numbers.Real):
            raise DataError(f"{name} must be a number, a function of size or a dict by stage, not {rate!r}.")
        checks.number(name, rate)
    for argument, required in arguments(rate).items():
        if required and argument not in known:
            raise DataError(
                f"The {name} function asks for {argument!r}. Size comes first; any other argument must be a key of "
                f"parameters, or age (with max_age) or stage (with stages).{checks.suggestion(argument, known)}"
            )


def call(name: str, rate: Any, x: Array, given: Mapping[str, Any]) -> Any:
    """A rate at sizes ``x``, with the arguments that it asks for."""
    if not callable(rate):
        return rate
    with np.errstate(all="ignore"):
        try:
            return rate(x, **given)
        except DataError:
            raise
        except (TypeError, ValueError):  # written for one size at a time, with math or if
            try:
                return np.array([rate(size, **given) for size in x.tolist()], dtype=float)
            except (TypeError, ValueError, ArithmeticError) as error:
                raise DataError(
                    f"The {name} function failed on sizes from {x.min():.3g} to {x.max():.3g}: {error}. "
                    "Correct it, or give limits within which it holds."
                ) from error


def within(name: str, values: Any, x: Array, lowest: float = -np.inf, highest: float = np.inf) -> Array:
    """Return a value for each size if all are finite and in the range, else name the first that fails."""
    try:
        values = np.zeros(len(x)) + values
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != x.shape:
        raise DataError(f"{name} must give one number for each size.")
    if max(lowest, -1e300) <= values.min() and values.max() <= min(highest, 1e300):
        return values
    first = np.argmin((np.abs(values) <= 1e300) & (values >= lowest) & (values <= highest))
    value, size = values[first], x[first]
    if np.isnan(size):
        raise DataError(f"{name} is {value:.4g} in a stage without size. Give it a number there, in a dict by stage.")
    needed = "finite" if lowest < 0 else "positive and finite" if lowest else "finite and not negative"
    raise DataError(
        f"{name} is {value:.4g} at size {size:.4g}, but must be {'between 0 and 1' if highest == 1 else needed}. "
        "Bound the function (np.clip), or give limits within which it holds."
    )
