"""Write the simulated counts and individual records beside this file. Run: python generate.py

Whole females are simulated, so the data do not come from the fitted models' own equations. Each
survives with a fixed probability and leaves a Poisson number of daughters, whose mean falls with
density and varies with the year's weather. The true values follow from those rules.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

SURVIVAL, FECUNDITY_WHEN_RARE, CAPACITY = 0.5, 1.0, 40
WEATHER_EFFECT, OTHER_NOISE = 0.3, 0.25  # SDs of ln fecundity from rainfall and from all else
YEARS, FOLLOWED, UNCOUNTED = range(1991, 2026), range(2011, 2026), 2003


def simulate(seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    crowding = np.log(FECUNDITY_WHEN_RARE / (1 - SURVIVAL)) / CAPACITY
    females, born = np.arange(CAPACITY), CAPACITY
    counts, records = [], []
    for year in YEARS:
        rain, other = rng.standard_normal(2)
        shock = WEATHER_EFFECT * rain + OTHER_NOISE * other - (WEATHER_EFFECT**2 + OTHER_NOISE**2) / 2
        n = len(females)
        recruits = rng.poisson(FECUNDITY_WHEN_RARE * np.exp(shock - crowding * n), n)
        survives = rng.random(n) < SURVIVAL
        counts.append((year, None if year == UNCOUNTED else n, round(600 + 100 * rain)))
        if year in FOLLOWED:
            records += [(f"F{i:04d}", year, int(s), b) for i, s, b in zip(females, survives, recruits, strict=True)]
        females = np.concatenate([females[survives], born + np.arange(recruits.sum())])
        born += recruits.sum()
    return (
        pd.DataFrame(counts, columns=["year", "count", "rainfall"]).astype({"count": "Int64"}),
        pd.DataFrame(records, columns=["id", "year", "survival", "recruits"]),
    )


def truth() -> dict[str, float | str]:
    """The true values, the variances being those at the carrying capacity."""
    fecundity = 1 - SURVIVAL
    return {
        "note": "Simulated. Variances are those at N = K, on the scale of lambda.",
        "K": CAPACITY,
        "sigma2_d": fecundity + SURVIVAL * (1 - SURVIVAL),
        "fecundity": fecundity,
        "survival": SURVIVAL * (1 - SURVIVAL),
        "covariance": 0.0,
        "sigma2_e": round(fecundity**2 * float(np.expm1(WEATHER_EFFECT**2 + OTHER_NOISE**2)), 6),
        "r_when_rare": round(float(np.log(SURVIVAL + FECUNDITY_WHEN_RARE)), 6),
    }


if __name__ == "__main__":
    here = Path(__file__).parent
    for table, name in zip(simulate(), ["simulated_counts.csv", "simulated_females.csv"], strict=True):
        table.to_csv(here / name, index=False)
    (here / "truth.json").write_text(json.dumps(truth(), indent=2) + "\n")
