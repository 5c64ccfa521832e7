"""The integral projection models that the studies and tests know the truth of."""

import numpy as np
from scipy.special import expit

import demovar as dv
from data.ipm.generate import MONOCARP

LAMB_RECRUITED = 0.5 * expit(1.93)


def soay(**options) -> dv.IPM:
    """Female Soay sheep by log mass (Ellner, Childs & Rees 2016, chapter 2)."""
    rates = {
        "survival": lambda x: expit(-9.65 + 3.77 * x),
        "growth": lambda x: 1.41 + 0.557 * x,
        "growth_sd": 0.0799,
        "reproduction": lambda x: expit(-7.23 + 2.6 * x),
        "offspring": 1,
        "offspring_law": "binomial",
        "max_offspring": 1,
        "establishment": LAMB_RECRUITED,
        "recruit_size": lambda x: 0.362 + 0.709 * x,
        "recruit_size_sd": 0.159,
        "order": "survivors",
    }
    return dv.IPM(**rates | options)


def from_lines(p: dict, year_sd: dict, **options) -> dv.IPM:
    """The model behind ``data/ipm/generate.py``."""
    rates = {
        "survival": lambda x, survival_intercept, survival_slope: expit(survival_intercept + survival_slope * x),
        "growth": lambda x, growth_intercept, growth_slope: growth_intercept + growth_slope * x,
        "reproduction": lambda x, reproduction_intercept, reproduction_slope: expit(
            reproduction_intercept + reproduction_slope * x
        ),
        "offspring": lambda x, offspring_intercept, offspring_slope: np.exp(offspring_intercept + offspring_slope * x),
        "recruit_size": p["recruit_size_intercept"],
        **{name: p[name] for name in ("growth_sd", "recruit_size_sd", "establishment")},
        "parameters": {name: p[name] for name in p if name.endswith(("intercept", "slope")) and "recruit" not in name},
        "year_sd": {f"{rate}_intercept": sd for rate, sd in year_sd.items()},
    }
    return dv.IPM(**rates | options)


def monocarp(**options) -> dv.IPM:
    """The evening primrose by log rosette size (Ellner, Childs & Rees 2016, chapter 2)."""
    return from_lines(MONOCARP, {}, order="fatal", **options)
