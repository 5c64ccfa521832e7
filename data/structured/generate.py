"""Write the simulated structured examples beside this file. Run: python generate.py

Whole individuals are simulated. Each year one normal deviate scales everyone's fecundity, so the
true matrix, σd² and σe² follow from the rates below.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

# Column j says where an individual of class j, or its recruit, is next year.
BIRD_U = np.array([[0, 0, 0, 0], [0.6, 0, 0, 0], [0, 0.75, 0, 0], [0, 0, 0.78, 0.7]])
BIRD_FECUNDITY = np.array([0.1, 0.35, 0.5, 0.42])
PLANT_STAGES = ["seedling", "small", "large", "flowering"]
PLANT_U = np.array([[0, 0, 0, 0], [0.35, 0.45, 0.1, 0.05], [0, 0.25, 0.45, 0.4], [0, 0.03, 0.3, 0.35]])
PLANT_FECUNDITY = np.array([0, 0, 0, 2.0])
YEAR_SD = 0.4  # of ln fecundity


def simulate(U: np.ndarray, fecundity: np.ndarray, start: list[int], years: range, seed: int) -> pd.DataFrame:
    rng, dead = np.random.default_rng(seed), len(U)
    stage = np.repeat(np.arange(dead), start)
    ids, age, born, tables = np.arange(len(stage)), stage + 1, len(stage), []
    for year in years:
        offspring = rng.poisson(fecundity[stage] * np.exp(YEAR_SD * rng.standard_normal() - YEAR_SD**2 / 2))
        fate = (rng.random(len(stage)) > U.cumsum(axis=0)[:, stage]).sum(axis=0)
        columns = {"id": ids, "year": year, "age": age, "stage": stage, "fate": fate, "offspring": offspring}
        tables.append(pd.DataFrame(columns))
        alive, new = fate < dead, np.zeros(offspring.sum(), dtype=int)
        ids = np.r_[ids[alive], born + np.arange(len(new))]
        stage, age, born = np.r_[fate[alive], new], np.r_[age[alive] + 1, new + 1], born + len(new)
    return pd.concat(tables, ignore_index=True)


def truth(U: np.ndarray, fecundity: np.ndarray) -> dict[str, float]:
    A = U + np.outer(np.eye(len(U))[0], fecundity)
    (values, right), (left_values, left) = np.linalg.eig(A), np.linalg.eig(A.T)
    u, v = right[:, values.real.argmax()].real, left[:, left_values.real.argmax()].real
    u = u / u.sum()
    v = v / (v @ u)
    found = {
        "growth_rate": values.real.max(),
        "sigma2_d": u @ (v**2 @ A - (v @ U) ** 2),
        "sigma2_e": (v[0] * fecundity @ u) ** 2 * np.expm1(YEAR_SD**2),
    }
    return {name: round(float(value), 6) for name, value in found.items()}


if __name__ == "__main__":
    here = Path(__file__).parent
    birds = simulate(BIRD_U, BIRD_FECUNDITY, [19, 12, 9, 20], range(2011, 2026), seed=1)
    birds = birds.assign(id=birds["id"].map("B{:03d}".format), survival=(birds["fate"] < len(BIRD_U)).astype(int))
    birds = birds.rename(columns={"offspring": "recruits"})[["id", "year", "age", "survival", "recruits"]]
    birds.to_csv(here / "simulated_ages.csv", index=False)
    plants = simulate(PLANT_U, PLANT_FECUNDITY, [30, 25, 20, 15], range(2016, 2026), seed=1).drop(columns="age")
    names = dict(enumerate([*PLANT_STAGES, "dead"]))
    plants = plants.assign(stage=plants["stage"].map(names), fate=plants["fate"].map(names), id=plants["id"] + 1)
    plants.to_csv(here / "simulated_transitions.csv", index=False)
    matrix = PLANT_U + np.outer([1, 0, 0, 0], PLANT_FECUNDITY)
    pd.DataFrame(matrix, PLANT_STAGES, PLANT_STAGES).to_csv(here / "simulated_matrix.csv", index_label="stage")
    true = {"note": "Simulated. Variances are on the scale of lambda."}
    true |= {"simulated_ages": truth(BIRD_U, BIRD_FECUNDITY), "simulated_transitions": truth(PLANT_U, PLANT_FECUNDITY)}
    (here / "truth.json").write_text(json.dumps(true, indent=2) + "\n")
