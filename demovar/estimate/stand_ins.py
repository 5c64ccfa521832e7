"""σd² from life-history traits, for species with no individual records."""

import math

import numpy as np
from scipy import special

from demovar._base import checks, text
from demovar._base.errors import DataError
from demovar.estimate.variance import DemographicVariance

# Over 52 bird populations (Sæther et al. 2004).
_MEAN, _SD, _LEAST = 0.358, 0.182, 0.007


def bird_sigma2_d(
    *, adult_survival: float | None = None, maturity: float | None = None, generation_time: float | None = None
) -> DemographicVariance:
    """A stand-in for a bird's σd², from the patterns across species in Sæther et al. (2004).

    ====================================  =====================================================
    ``adult_survival`` p                  −1.74 p² + 1.84 p − 0.09
    ``generation_time`` T                 0.42 exp(−0.08 T)
    ``adult_survival`` and ``maturity``   the same, with T = maturity + p / (1 − p)
    nothing                               0.358, the mean of 52 populations
    ====================================  =====================================================

    The paper gives no error for either rule, so the value carries the whole spread among its
    populations: a gamma distribution with their coefficient of variation, 0.51. Pass the result
    to ``fit_counts`` as ``sigma2_d``; the fit repeats that it is a stand-in.
    """
    if generation_time is not None and (adult_survival is not None or maturity is not None):
        raise DataError("Give generation_time, or adult_survival with or without maturity, not both: each is a rule.")
    if maturity is not None and adult_survival is None:
        raise DataError("maturity gives a generation time only together with adult_survival.")
    if adult_survival is None and generation_time is None:
        return _stand_in(_MEAN, "the mean of 52 bird populations (Sæther et al. 2004)")
    doubts = []
    if adult_survival is not None:
        p = checks.number("adult_survival", adult_survival, minimum=0, below=1)
        value, trait = -1.74 * p**2 + 1.84 * p - 0.09, f"adult survival {p:g}"
        if maturity is not None:
            generation_time = checks.number("maturity", maturity, above=0) + p / (1 - p)
        elif value < p * (1 - p):
            doubts.append(f"At {trait} the rule gives less than the variance of survival alone, so it is too low.")
    if generation_time is not None:
        years = checks.number("generation_time", generation_time, above=0)
        value, trait = 0.42 * math.exp(-0.08 * years), f"a generation time of {years:.3g} years"
    if value < _LEAST:
        raise DataError(
            f"For {trait} the bird rule gives {text.figure(value)}, below any σd² it was based on. "
            "Use the four-trait life history (life_history_sigma2_d) instead."
        )
    return _stand_in(value, f"typical of birds with {trait} (Sæther et al. 2004)", *doubts)


def life_history_sigma2_d(
    *, adult_survival: float, fecundity: float, maturity: int, growth_rate: float = 1.0, counted: str = "all"
) -> DemographicVariance:
    """A stand-in for σd² on the log scale, from the ``life_history`` with these traits.

    The model's own error is unknown, so the value is given the spread that ``bird_sigma2_d`` has.

    Parameters
    ----------
    counted : {"all", "adults"}
        Which females the counts hold: all just after breeding, newborns included, or only those
        of breeding age. The variance of growth is σd²/N, so σd² shrinks with the share counted.
    """
    from demovar.models.life_history import life_history

    model = life_history(adult_survival=adult_survival, fecundity=fecundity, maturity=maturity, growth_rate=growth_rate)
    of_all = float(model.sigma2_d_log)
    of_adults = of_all * float(np.asarray(model.stable_structure)[-1])
    basis = (
        f"from a life history with adult survival {adult_survival:g}, fecundity {fecundity:g}, maturity at "
        f"{maturity:g} and λ = {growth_rate:g} (Jeppsson & Forslund 2012)"
    )
    if checks.choice("counted", counted, ["all", "adults"]) == "adults":
        return _stand_in(of_adults, f"{basis}, for counts of adult females")
    return _stand_in(
        of_all,
        basis,
        f"This σd² is for counts of all females, newborns included. For counts of adults alone it is "
        f"{text.figure(of_adults)} (counted='adults').",
    )


def _stand_in(value: float, basis: str, *doubts: str) -> DemographicVariance:
    shape = (_MEAN / _SD) ** 2
    sample = special.gammaincinv(shape, (np.arange(1000) + 0.5) / 1000) * value / shape
    caution = (
        "σd² is a stand-in, not an estimate for this population. Its interval is assumed, from the spread among "
        "bird populations. Individual records would replace it."
    )
    return DemographicVariance(value, f"a stand-in, {basis}", sample, [caution, *doubts])
