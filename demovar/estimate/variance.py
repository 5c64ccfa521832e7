"""A demographic variance with its uncertainty, in the form that count fits accept."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demovar._base import checks, text
from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar._base.record import Record


@dataclass(frozen=True, eq=False, repr=False)
class DemographicVariance(Record):
    """σd² on the scale of count models.

    Attributes
    ----------
    sigma2_d : float
    source : str
        Completes "σd² is ...", as in "estimated from 116 individual records".
    sample : array, optional
        Draws that represent its uncertainty; None if it is taken as exact.
    doubts : list of str
        Warnings that any fit built on it must repeat, such as that it is a stand-in.
    """

    sigma2_d: float
    source: str
    sample: Array | None = None
    doubts: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The central interval of σd²."""
        lower, upper = np.quantile(self.sigma2_d if self.sample is None else self.sample, checks.tails(level))
        return float(lower), float(upper)

    def __float__(self) -> float:
        return self.sigma2_d

    def __repr__(self) -> str:
        interval = "" if self.sample is None else f" (95% interval {text.span(*self.conf_int())})"
        return f"σd² = {text.figure(self.sigma2_d)}{interval}, {self.source}"


def as_demographic_variance(value: Any) -> DemographicVariance:
    """Accept a number, or anything with a ``demographic_variance``, such as a fit to individuals."""
    value = getattr(value, "demographic_variance", value)
    if isinstance(value, DemographicVariance):
        return value
    if hasattr(value, "sigma2_d_log"):
        return DemographicVariance(float(value.sigma2_d_log), "taken from a structured model, as exact")
    if not hasattr(value, "__float__"):
        raise DataError(f"sigma2_d must be a number or a fit from fit_individuals, not {type(value).__name__}.")
    return DemographicVariance(checks.number("sigma2_d", value, minimum=0, maximum=1e9), "given, and taken as exact")
