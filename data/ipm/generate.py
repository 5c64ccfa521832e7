"""Write the simulated records of measured individuals beside this file. Run: python generate.py

Whole individuals with continuous sizes live one year after another, by the rules below. The same
number is followed each year: a surplus is dropped at random, and a shortfall is made up with newly
marked individuals like those already there.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

# Invented for a small lizard: females only, snout-vent length in mm, and daughters at birth as offspring.
LIZARD = {
    "survival_intercept": -2.0,
    "survival_slope": 0.04,
    "reproduction_intercept": -20.8,
    "reproduction_slope": 0.4,
    "growth_intercept": 36.0,
    "growth_slope": 0.45,
    "growth_sd": 2.2,
    "offspring_intercept": -1.5,
    "offspring_slope": 0.04,
    "establishment": 0.35,
    "recruit_size_intercept": 41.0,
    "recruit_size_sd": 3.0,
}
LIZARD_YEAR_SD = {"survival": 0.4, "growth": 1.0, "reproduction": 0.5, "offspring": 0.2}

# Oenothera glazioviana, by log rosette size, with the parameters of Ellner, Childs & Rees (2016), chapter 2.
MONOCARP = {
    "survival_intercept": -0.65,
    "survival_slope": 0.75,
    "reproduction_intercept": -18.0,
    "reproduction_slope": 6.9,
    "growth_intercept": 0.96,
    "growth_slope": 0.59,
    "growth_sd": 0.67,
    "offspring_intercept": 1.0,
    "offspring_slope": 2.2,
    "establishment": 0.007,
    "recruit_size_intercept": -0.08,
    "recruit_size_sd": 0.76,
}


def one_year(x: np.ndarray, p: dict, shift: dict, fatal: bool, rng: np.random.Generator) -> tuple[dict, np.ndarray]:
    """The fates of individuals of sizes ``x``, and the sizes of their recruits."""

    def line(rate: str) -> np.ndarray:
        return p[f"{rate}_intercept"] + shift.get(rate, 0) + p[f"{rate}_slope"] * x

    reproduced = rng.random(len(x)) < expit(line("reproduction"))
    survived = (rng.random(len(x)) < expit(line("survival"))) & ~(reproduced & fatal)
    offspring = rng.poisson(np.exp(line("offspring"))) * reproduced
    size_next = np.where(survived, rng.normal(line("growth"), p["growth_sd"]), np.nan)
    born = rng.binomial(offspring.sum(), p["establishment"])
    fates = {"size": x, "survived": survived, "size_next": size_next, "reproduced": reproduced, "offspring": offspring}
    return fates, rng.normal(p["recruit_size_intercept"], p["recruit_size_sd"], born)


def simulate(
    p: dict, year_sd: dict, *, followed: int, years: int, fatal: bool = False, rng: np.random.Generator
) -> pd.DataFrame:
    """Records of ``followed`` individuals a year, after ten years for the sizes to settle."""
    x = rng.normal(p["recruit_size_intercept"], p["recruit_size_sd"], followed)
    ids, named, tables = np.arange(followed), followed, []
    for year in range(-10, years):
        fates, recruits = one_year(x, p, {rate: rng.normal(0, sd) for rate, sd in year_sd.items()}, fatal, rng)
        new = named + np.arange(len(recruits))
        if year >= 0:
            tables.append(pd.DataFrame({"id": ids, "year": 2025 - years + year, **fates}, dtype=float))
            tables.append(pd.DataFrame({"id": new, "year": 2025 - years + year, "size_next": recruits}, dtype=float))
        x, ids = np.r_[fates["size_next"][fates["survived"]], recruits], np.r_[ids[fates["survived"]], new]
        kept, short = np.sort(rng.permutation(len(x))[:followed]), max(followed - len(x), 0)
        x, ids = np.r_[x[kept], rng.choice(x, short)], np.r_[ids[kept], named + len(new) + np.arange(short)]
        named += len(new) + short
    table = pd.concat(tables, ignore_index=True)
    table["id"] = pd.factorize(table["id"])[0] + 1
    return table.astype(dict.fromkeys(["year", "survived", "reproduced", "offspring"], "Int64"))


if __name__ == "__main__":
    here, rng = Path(__file__).parent, np.random.default_rng(1)
    lizards = simulate(LIZARD, LIZARD_YEAR_SD, followed=100, years=12, rng=rng)
    lizards.round(1).to_csv(here / "simulated_lizards.csv", index=False)
    plants = simulate(MONOCARP, {}, followed=500, years=3, fatal=True, rng=rng)
    plants.round(3).to_csv(here / "simulated_monocarp.csv", index=False)
    truth = {
        "note": "Simulated. Survival and reproduction are on the logit scale, and offspring on the log scale.",
        "simulated_lizards": LIZARD | {f"{rate}_year_sd": sd for rate, sd in LIZARD_YEAR_SD.items()},
        "simulated_monocarp": MONOCARP,
    }
    (here / "ipm_truth.json").write_text(json.dumps(truth, indent=2) + "\n")
