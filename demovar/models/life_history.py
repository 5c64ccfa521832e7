"""Life histories defined by four traits (Jeppsson & Forslund 2012)."""

from typing import Any

import numpy as np

from demovar._base import checks, text
from demovar._base.errors import DataError
from demovar.models.matrix import MatrixModel

MAX_JUVENILE_SURVIVAL = 0.99
LIMITS: dict[str, dict[str, Any]] = {
    "adult_survival": {"minimum": 0, "maximum": 1},
    "fecundity": {"above": 0, "maximum": 1e9},
    "maturity": {"minimum": 1, "maximum": 200},
    "growth_rate": {"minimum": 0.05, "maximum": 20},
}


def juvenile_survival(adult_survival: Any, fecundity: Any, maturity: Any, growth_rate: Any) -> Any:
    """The yearly survival before maturity that gives the growth rate; 0 where adults alone exceed it."""
    with np.errstate(over="ignore"):
        return growth_rate * (np.maximum(growth_rate - adult_survival, 0) / growth_rate / fecundity) ** (1 / maturity)


def life_history(*, adult_survival: float, fecundity: float, maturity: int, growth_rate: float = 1.0) -> MatrixModel:
    """The matrix model with these traits, and whatever juvenile survival gives the growth rate.

    The census follows breeding. Stages "age 0" up to maturity are juveniles, and the last is "adult".
    Survival is binomial, and recruits are Poisson and independent of it.

    Parameters
    ----------
    adult_survival : float
        Yearly; 0 for a species that breeds once.
    fecundity : float
        Daughters born to a breeding female in a year.
    maturity : int
        The age at first breeding, in years.
    growth_rate : float
        λ. A life history that needs juvenile survival above 0.99 to reach it is refused.
    """
    adult = checks.number("adult_survival", adult_survival, **LIMITS["adult_survival"])
    m = checks.number("fecundity", fecundity, **LIMITS["fecundity"])
    age = checks.whole("maturity", maturity, **LIMITS["maturity"])
    growth = checks.number("growth_rate", growth_rate, **LIMITS["growth_rate"])
    young = float(juvenile_survival(adult, m, age, growth))
    if adult >= growth:
        raise DataError(
            f"This life history is infeasible: with adult survival {adult:g} the population cannot grow as slowly "
            f"as λ = {growth:g}. Lower adult_survival, or raise growth_rate."
        )
    if young > MAX_JUVENILE_SURVIVAL:
        raise DataError(
            f"This life history is infeasible: λ = {growth:g} needs juvenile survival of {text.figure(young)}, above "
            f"{MAX_JUVENILE_SURVIVAL}. Raise fecundity or adult_survival, or lower growth_rate."
        )
    U = np.diag(np.full(age, young), -1)
    U[-1, -1] = adult
    F = np.zeros_like(U)
    F[0, -2:] = young * m, adult * m
    note = f"Juvenile survival is {text.figure(young)} a year, the value that gives λ = {growth:g}."
    return MatrixModel(U, F, stages=[*(f"age {i}" for i in range(age)), "adult"], notes=[note])
