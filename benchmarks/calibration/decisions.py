"""Intervals of the viable size and of the difference that a scenario makes, 20 years on from 25 counts."""

from functools import cache, partial

import demovar as dv
from benchmarks.calibration import holds
from benchmarks.calibration.counts import WORLDS, path, table

YEARS, DRAWS, HORIZON = 25, 200, 20


@cache
def true_size(world):
    return dv.minimum_viable_population(WORLDS[world][0], horizon=HORIZON).size


def decisions(world, scenarios, rng):
    truth, model, share = WORLDS[world]
    n = path(truth, YEARS, rng)
    fit = dv.fit_counts(table(n), model=model, sigma2_d=truth.sigma2_d)
    shared = {"horizon": HORIZON, "draws": DRAWS, "seed": int(rng.integers(2**31))}
    options = shared | {"n0": n[-1], "threshold": share * min(100, n[-1])}
    true, found = (dv.compare_scenarios(source, scenarios, **options).to_frame() for source in (truth, fit))
    held = {name: holds(found.loc[name, ["lower", "upper"]], true["difference"][name]) for name in scenarios}
    if world == "no":  # under regulation almost any start will do
        viable = dv.minimum_viable_population(fit, max_size=1000, **shared)
        held["viable size"] = holds(viable.interval, true_size(world))
    return held


HARVEST = {"3% harvest": {"harvest": 0.03}}
SCENARIOS = {
    "No density dependence": partial(decisions, "no", HARVEST),
    "Weak density dependence": partial(decisions, "weak", HARVEST | {"K doubled": {"K": {"scale": 2}}}),
}
