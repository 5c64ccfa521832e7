"""Base classes of everything that can be saved or shown."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from demovar._base.text import Summary
from demovar._base.version import __version__

FORMAT_VERSION = 1


class Record:
    """A frozen dataclass that ``save`` can write.

    The class name and field names are the file format: once released, renaming either needs a
    migration in ``assess/saving.py``, and a new field needs a default.
    """

    _kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("demovar."):
            if Record._kinds.get(cls.__name__, cls).__module__ != cls.__module__:
                raise TypeError(f"Two saveable classes are named {cls.__name__}; a file could not say which it holds.")
            Record._kinds[cls.__name__] = cls

    def _state(self) -> dict[str, Any]:
        """The values that ``_from_state`` needs to rebuild this object."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record, ABC):
    """The outcome of an analysis, with its provenance.

    Attributes
    ----------
    notes : list of str
        What the user should know: rows left out, a parameter on its bound.
    settings : dict
        The options that produced it, the seed among them.
    inputs : dict
        The SHA-256 checksum of each input, by name.
    version : str
        The version of demovar that computed it.
    """

    notes: list[str] = dataclasses.field(default_factory=list)
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    inputs: dict[str, str] = dataclasses.field(default_factory=dict)
    version: str = __version__

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", list(self.notes))

    @abstractmethod
    def summary(self) -> Summary:
        """A short account that a biologist can read, ending with the notes."""

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """The keys of ``to_dict`` that are particular to this kind of result."""

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values that are strict JSON; None stands for NaN and infinity."""
        shared = {
            "notes": self.notes,
            "settings": self.settings,
            "inputs": self.inputs,
            "version": self.version,
        }
        return plain({"format_version": FORMAT_VERSION, **self._details(), **shared})

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def plain(value: Any) -> Any:
    """Convert to strict JSON values. A Series becomes a mapping and a DataFrame a list per column."""
    if isinstance(value, pd.DataFrame):
        return plain((value.reset_index() if any(value.index.names) else value).to_dict("list"))
    if isinstance(value, pd.Series | Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
