"""Whether risk ± 1.96 simulation errors holds the exact risk of a structured model, over seeds."""

import itertools
from functools import cache

import numpy as np

import demovar as dv
from benchmarks.calibration import holds
from demovar.risk.extinction import prepare

U, F = np.array([[0, 0], [0.5, 0.7]]), np.array([[0, 0.6], [0, 0]])
YEARS = [(0.7 * U, F / 2), (1.3 * U, 2 * F), (U, F)]
START, HORIZON = [2, 2], 12


@cache
def exact(kinds: tuple[int, ...]) -> float:
    """The mean over every sequence of years."""
    risks = []
    for sequence in itertools.product(kinds, repeat=HORIZON):
        q = np.zeros(2)
        for survival, fertility in (YEARS[kind] for kind in sequence):
            q = (1 - survival.T @ (1 - q)) * np.exp(-fertility.T @ (1 - q))
        risks.append(np.prod(q**START))
    return float(np.mean(risks))


def scenario(method: str, kinds: tuple[int, ...]):
    def trial(rng: np.random.Generator) -> dict:
        model = dv.MatrixModel(*zip(*(YEARS[kind] for kind in kinds), strict=True))
        plan = prepare(model, n0=START, horizon=HORIZON, method=method, runs=2_000, seed=int(rng.integers(2**31)))
        found = plan.projector.curves([model], [plan.n0], plan.request)
        return {"risk": holds(found.risk[0, -1] + 1.96 * found.mc_se[0, -1] * np.array([-1, 1]), exact(kinds))}

    return trial


SCENARIOS = {
    "simulation, one matrix": scenario("simulation", (2,)),
    "simulation, about two extinctions in all runs (a note says so)": scenario("simulation", (1,)),
    "simulation, good and bad years": scenario("simulation", (0, 1)),
    "branching, good and bad years (its error is an upper bound)": scenario("branching", (0, 1)),
}
