"""Check the arguments of an IPM."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demovar._base import checks
from demovar._base.errors import DataError
from demovar.models.ipm import rates
from demovar.models.ipm.mesh import EVICTIONS, MAX_CELLS, RULES
from demovar.models.ipm.years import MAX_VARYING
from demovar.models.lifecycle import ORDERS
from demovar.models.offspring import law_name

if TYPE_CHECKING:
    from demovar.models.ipm.model import IPM

MAX_STAGES = 100
MAX_YEARS = 300
_REQUIRED = ["survival", "growth", "reproduction", "offspring", "establishment", "recruit_size"]
_OPTIONAL = ["growth_sd", "recruit_size_sd", "dispersion", "theta", "max_offspring"]
RATES = [*_REQUIRED, *_OPTIONAL, "transitions", "recruit_stage"]
_SHAPES = {
    "poisson": [],
    "binomial": ["max_offspring"],
    "generalised-poisson": ["dispersion"],
    "negative-binomial": ["theta", "dispersion"],
}


def interval(name: str, value: Any, *, may_be_open: bool = False) -> Any:
    """A lower and an upper size, or None."""
    if value is None:
        return None
    if np.shape(value) != (2,):
        raise DataError(f"{name} must be two sizes, the lower and the upper; got {value!r}.")
    lower, upper = value
    if lower is not None or not may_be_open:
        lower = checks.number(f"The lower end of {name}", lower, minimum=-1e12, maximum=1e12)
    if upper is not None or not may_be_open:
        upper = checks.number(f"The upper end of {name}", upper, above=lower, minimum=-1e12, maximum=1e12)
    return None if lower is upper is None else (lower, upper)


def mesh_options(limits: Any, cells: Any, rule: Any, eviction: Any) -> dict[str, Any]:
    """The options of the mesh, checked."""
    return {
        "limits": interval("limits", limits, may_be_open=True),
        "cells": None if cells is None else checks.whole("cells", cells, minimum=3, maximum=MAX_CELLS),
        "rule": checks.choice("rule", rule, RULES),
        "eviction": checks.choice("eviction", eviction, EVICTIONS),
    }


def checked(model: "IPM") -> dict[str, Any]:
    """The model's fields in their plain forms."""
    fields = mesh_options(model.limits, model.cells, model.rule, model.eviction) | _stage_options(model)
    for name in ("parameters", "year_sd"):
        if not hasattr(given := getattr(model, name), "items"):
            raise DataError(f"{name} must be a dict of numbers by name.")
        least = 0 if name == "year_sd" else None
        fields[name] = {str(k): checks.number(f"{name}[{k!r}]", v, minimum=least) for k, v in given.items()}
    law = law_name(model.offspring_law)
    shapes = [name for name in ("dispersion", "theta", "max_offspring") if getattr(model, name) is not None]
    if set(shapes) - set(_SHAPES[law]) or len(shapes) != bool(_SHAPES[law]):
        needed = " or ".join(_SHAPES[law]) or "none of dispersion, theta and max_offspring"
        raise DataError(f"The {law} law takes {needed}; got {' and '.join(shapes) or 'none'}.")
    stages = fields["stages"] or (() if model.max_age is None else tuple(range(fields["max_age"] + 1)))
    known = [*fields["parameters"], *["stage"] * bool(fields["stages"]), *["age"] * (model.max_age is not None)]
    for name in RATES:
        rate = getattr(model, name)
        if name == "recruit_stage" and isinstance(rate, str):
            rate = {rate: 1}
        if rate is not None or name in _REQUIRED:
            rates.check(name, rate, known, stages)
        if isinstance(rate, int | np.number):
            fields[name] = float(rate)
    return fields | {
        "offspring_law": law,
        "order": checks.choice("order", model.order, ORDERS),
        "size_range": interval("size_range", model.size_range),
        **_year_options(model, fields),
    }


def _stage_options(model: "IPM") -> dict[str, Any]:
    stages, unsized = (tuple(map(str, np.atleast_1d(names))) for names in (model.stages, model.unsized))
    if len(set(stages)) < len(stages) or len(stages) > MAX_STAGES:
        raise DataError(f"stages must hold up to {MAX_STAGES} different names.")
    if unsized and not set(unsized) < set(stages):
        raise DataError("unsized must name some of the stages, and leave at least one with a size.")
    if model.max_age is not None and (stages or model.transitions or model.recruit_stage is not None):
        raise DataError("Give max_age or stages, not both. For ages within stages, name a stage for each.")
    if not isinstance(model.transitions, Mapping) or not all(
        isinstance(chances, Mapping) for chances in model.transitions.values()
    ):
        raise DataError("transitions must be a dict of dicts: {from: {to: chance}}.")
    if not isinstance(model.recruit_stage, str | Mapping | None):
        raise DataError("recruit_stage must name a stage, or be a dict of chances by stage.")
    age = None if model.max_age is None else checks.whole("max_age", model.max_age, minimum=1, maximum=MAX_STAGES)
    return {"stages": stages, "unsized": unsized, "max_age": age}


def _year_options(model: "IPM", fields: dict[str, Any]) -> dict[str, Any]:
    effects, weights = model.year_effects, model.year_weights
    if effects is not None:
        if fields["year_sd"]:
            raise DataError("Give year_sd or year_effects, not both.")
        try:
            effects = pd.DataFrame(effects, dtype=float)
        except (TypeError, ValueError):
            effects = pd.DataFrame()
        if effects.empty or len(effects) > MAX_YEARS or not np.isfinite(effects.to_numpy()).all():
            raise DataError(f"year_effects must be a table of numbers: a column a parameter, up to {MAX_YEARS} rows.")
    if weights is not None:
        weights = [checks.number("year_weights", weight, above=0) for weight in np.ravel(weights)]
        if effects is None or len(weights) != len(effects):
            raise DataError("year_weights needs one value for each row of year_effects.")
    if len(fields["year_sd"]) > MAX_VARYING:
        raise DataError(f"year_sd takes up to {MAX_VARYING} parameters. For more, give years as year_effects.")
    used = {name for rate in RATES for name in rates.arguments(getattr(model, rate))} & set(fields["parameters"])
    for name in fields["year_sd"] if effects is None else effects:
        if name not in used:
            raise DataError(
                f"{name!r} varies among years, but is not one of parameters that a function asks for by name."
                + checks.suggestion(str(name), used)
            )
    return {"year_effects": effects, "year_weights": weights}


def is_plain(rate: Any) -> bool:
    """Whether a rate holds no code."""
    if isinstance(rate, Mapping):
        return all(map(is_plain, rate.values()))
    return not callable(rate) and not hasattr(rate, "logpdf")


def scalable(model: "IPM") -> list[str]:
    """The rates that can be multiplied: those that are numbers at each size, and not whole ones."""
    names = [name for name in [*_REQUIRED, *_OPTIONAL[:-1]] if getattr(model, name) is not None]
    return [name for name in names if getattr(model, f"{name}_sd", 0) is not None]
