"""The PyMC model of vital rates: regressions with a random intercept for each year.

One graph holds every family, each on its own block of rows, and up to two sets of year effects,
which may be correlated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar.bayes import graph
from demovar.bayes.priors import Parameter
from demovar.bayes.sampler import Problem

MAX_ROWS = 50_000
_BLOCKS = ["normal", "binomial", "negative-binomial", "generalised-poisson"]


def likelihood(parameters: Any, z: Any) -> Any:
    """Add the year effects and the records to the open model; return the year effects.

    ``parameters`` are the two year SDs, their correlation, and then the coefficients.
    """
    import pymc as pm
    import pytensor.tensor as pt

    first_sd, second_sd, correlation, coefficients = parameters[0], parameters[1], parameters[2], parameters[3:]

    # Each effect is measured from its approximate conditional mean in its conditional SD. That change
    # of variables is centred where a year has many records and non-centred where it has few.
    def effects(name: str, mean: Any, variance: Any, shocks: Any) -> Any:
        precision = graph.data(f"{name}_information") + 1 / variance
        pull = graph.data(f"{name}_pull") - (graph.data(f"{name}_cross", 2) * coefficients).sum(axis=1)
        values = (pull + mean / variance) / precision + shocks / pt.sqrt(precision)
        pm.Potential(name, graph.normal(values, mean, variance) - 0.5 * pt.log(precision))
        return values

    years = graph.data("years", dtype=np.int64)
    first = effects("first", 0.0, first_sd**2, z[: years[0]])
    given = correlation * second_sd / first_sd * first[: years[1]]
    yearly = pt.concatenate([first, effects("second", given, second_sd**2 * (1 - correlation**2), z[years[0] :])])

    padded = pt.concatenate([yearly, np.zeros(1)])
    for family in _BLOCKS:
        y, weight, truncated = (graph.data(f"{family} {name}") for name in ("y", "weight", "truncated"))
        eta = (graph.data(f"{family} x", 2) * coefficients).sum(axis=1)
        eta += padded[graph.data(f"{family} group", dtype=np.int64)]
        zeta = (graph.data(f"{family} z", 2) * coefficients).sum(axis=1)
        if family == "normal":
            pm.Potential(family, -weight * (0.5 * ((y - eta) * pt.exp(-zeta)) ** 2 + zeta))
            continue
        if family == "binomial":
            zero = -graph.data("binomial trials") * pt.softplus(eta)
            density = y * eta + zero
        elif family == "negative-binomial":
            k, excess = pt.exp(zeta), pt.softplus(eta - zeta)
            zero = -k * excess
            density = pt.gammaln(y + k) - pt.gammaln(k) + y * (eta - zeta - excess) + zero
        else:
            zero = -pt.exp(eta - zeta / 2)
            rate = pt.maximum(-zero + (1 - pt.exp(-zeta / 2)) * y, 1e-300)
            density = eta - zeta / 2 + (y - 1) * pt.log(rate) - rate
        pm.Potential(family, weight * (density - pt.log(1 - truncated * pt.exp(zero))))
    return yearly


@dataclass(frozen=True)
class Response:
    """One regression's records, in the families and on the scales of ``estimate.ipm.likelihood``.

    ``x`` and ``z`` have a column for every coefficient of the whole model, and predict the mean and
    the log spread. ``group`` numbers the years from 0, where the response has year effects.
    """

    family: str
    y: Array
    x: Array
    z: Array
    trials: Array | float = 1.0
    truncated: bool = False
    group: Array | None = None

    def moments(self, coefficients: Array, effects: Array | None = None) -> tuple[Array, Array, Array]:
        """Each record's mean and variance before truncation, and the mean's slope in the linear predictor."""
        eta, spread = self.x @ coefficients, np.exp(np.clip(self.z @ coefficients, -300, 300))
        if effects is not None:
            eta = eta + effects[self.group]
        if self.family == "normal":
            return eta, spread**2, np.ones(len(eta))
        if self.family == "binomial":
            chance = special.expit(np.clip(eta, -30, 30))
            variance = self.trials * chance * (1 - chance)
            return self.trials * chance, variance, variance
        mean = np.exp(np.clip(eta, -30, 20))
        return mean, mean * (1 + mean / spread if self.family == "negative-binomial" else spread), mean

    def replica(self, coefficients: Array, effects: Array | None, rng: np.random.Generator) -> Array:
        """Simulated records; under truncation, less the few that stay at zero after many tries."""
        mean, variance, _ = self.moments(coefficients, effects)
        if self.family == "normal":
            return rng.normal(mean, np.sqrt(variance))
        trials, values = np.broadcast_to(self.trials, mean.shape), np.zeros(len(mean))
        for _ in range(200 if self.truncated else 1):
            todo = values == 0
            m, ratio = mean[todo], variance[todo] / mean[todo]
            if self.family == "binomial":
                values[todo] = rng.binomial(trials[todo].round().astype(int), m / trials[todo])
            elif self.family == "generalised-poisson":
                values[todo] = _generalised_poisson(m, ratio, rng)
            else:
                excess = np.maximum(ratio - 1, 1e-9)
                values[todo] = rng.poisson(rng.gamma(m / excess, excess))
        return values[values > 0] if self.truncated else values


def _generalised_poisson(mean: Array, ratio: Array, rng: np.random.Generator) -> Array:
    """By inversion, a count at a time. Counts past a limit far above any data stay at it."""
    base, xi = mean / np.sqrt(ratio), 1 - ratio**-0.5
    left, values, todo = rng.random(len(mean)), np.zeros(len(mean)), np.arange(len(mean))
    for count in range(20_000):
        rate = np.maximum(base[todo] + xi[todo] * count, 1e-300)
        left[todo] -= base[todo] * np.exp(np.minimum((count - 1) * np.log(rate) - rate - math.lgamma(count + 1), 700))
        if not len(todo := todo[(left[todo] > 0) & (base[todo] + xi[todo] * (count + 1) > 0)]):
            break
        values[todo] += 1
    return values


def problem(
    responses: Sequence[Response], variation: Sequence[Parameter], coefficients: Sequence[Parameter]
) -> Problem:
    """The model of one or two responses. ``variation`` holds as many of the SDs and correlation as apply."""
    start, n = np.array([p.start for p in coefficients]), len(coefficients)
    varying = [response for response in responses if response.group is not None]
    years = max((int(r.group.max()) + 1 for r in varying if r.group is not None), default=0)
    data: dict[str, Any] = {"years": [years, years * (len(varying) > 1)]}
    for i, name in enumerate(["first", "second"]):
        members, pull = np.zeros((0, len(responses[0].y))), responses[0].y
        r = varying[i] if i < len(varying) else responses[0]
        if i < len(varying):
            mean, variance, slope = r.moments(start)
            members = (np.arange(years)[:, None] == r.group) * slope**2 / variance
            pull = r.x @ start + (r.y - mean) / slope
            if r.family != "normal":  # one Newton step overshoots for a very unusual year
                pull = r.x @ start + np.arcsinh(members @ (pull - r.x @ start) / (members.sum(1) + 1e-9))[r.group]
        data |= {f"{name}_information": members.sum(1), f"{name}_pull": members @ pull, f"{name}_cross": members @ r.x}
    for family in _BLOCKS:
        rows = [np.empty((0, 4 + 2 * n))]
        for r in responses:
            if family == {"poisson": "generalised-poisson"}.get(r.family, r.family):
                place = [other is r for other in varying]
                group = r.group + years * place.index(True) if r.group is not None else -1
                rows.append(np.column_stack([*np.broadcast_arrays(r.y, r.trials, r.truncated, group), r.x, r.z]))
        distinct, weight = np.unique(np.vstack(rows), axis=0, return_counts=True)
        if len(distinct) > MAX_ROWS:
            raise DataError(
                f"The Bayesian fit takes at most {MAX_ROWS:,} distinct records for a rate, not {len(distinct):,}. "
                "With so many, the fit's own draws are as good (--uncertainty fast)."
            )
        columns = dict(zip(["y", "trials", "truncated", "group"], distinct.T, strict=False))
        columns |= {"weight": weight, "x": distinct[:, 4 : 4 + n], "z": distinct[:, 4 + n :]}
        data |= {f"{family} {name}": values for name, values in columns.items()}
    unused = [Parameter("_first", 1.0), Parameter("_second", 1.0), Parameter("_correlation", 0.0)][len(variation) :]
    latent = years * len(varying)
    advice = "a narrower prior on the SD of the year effects" if varying else "a simpler formula"
    return Problem(likelihood, [*variation, *unused, *coefficients], data, latent, latent, advice)


def replicas(response: Response, coefficients: Array, sds: Array | None, rng: np.random.Generator) -> list[Array]:
    """Data sets simulated in new years, one from each row of ``coefficients``."""
    years = 0 if response.group is None else response.group.max() + 1
    return [
        response.replica(row, None if sds is None else rng.normal(0, sds[i], years), rng)
        for i, row in enumerate(coefficients)
    ]
