"""Risk and demographic variance over grids of four-trait life histories (Jeppsson & Forslund 2012)."""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from demovar._base import checks
from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar.models.life_history import LIMITS, MAX_JUVENILE_SURVIVAL, juvenile_survival

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_HISTORIES = 2_000_000
MAX_WORK = 20_000_000_000
PARTS = ["from_juvenile_survival", "from_adult_survival", "from_fertility"]
_BLOCK = 4096  # histories at a time, so that the recursion stays in the processor's cache


def life_history_sweep(
    *,
    adult_survival: Any = None,
    fecundity: Any = None,
    maturity: Any = None,
    growth_rate: Any = 1.0,
    n0: float = 100,
    horizon: int = 100,
    start: str = "drawn",
) -> pd.DataFrame:
    """Exact extinction risk and σd² for every feasible combination of the traits.

    Each row is the ``life_history`` of its traits in a constant environment. Combinations that
    need juvenile survival above 0.99 are left out, and counted in ``attrs["infeasible"]``.

    Parameters
    ----------
    adult_survival, fecundity, maturity, growth_rate : number or sequence
        The values to combine. The first three default to the grid of Jeppsson & Forslund (2012).
    n0 : float
        The starting number of females, newborns included.
    horizon : int
        The year by which ``risk`` is the chance that none is left.
    start : {"drawn", "fractional"}
        "drawn" draws ``n0`` females from the stable structure, as ``extinction_risk`` does.
        "fractional" is the paper's start, with exactly n0 × u in each class.

    Returns
    -------
    DataFrame
        The traits, ``juvenile_survival``, ``risk``, ``sigma2_d`` on the scale of λ, and its parts
        ``from_juvenile_survival``, ``from_adult_survival`` and ``from_fertility``.
    """
    axes = {
        "adult_survival": np.arange(39) / 40 if adult_survival is None else adult_survival,
        "fecundity": [0.5, 1, 1.5, *range(2, 31)] if fecundity is None else fecundity,
        "maturity": range(1, 16) if maturity is None else maturity,
        "growth_rate": growth_rate,
    }
    axes = {name: _axis(name, values) for name, values in axes.items()}
    n0 = checks.number("n0", n0, minimum=1, maximum=1e15)
    horizon = checks.whole("horizon", horizon, minimum=1, maximum=checks.MAX_HORIZON)
    drawn = checks.choice("start", start, ["drawn", "fractional"]) == "drawn"
    size = np.prod([float(len(values)) for values in axes.values()])
    if size > MAX_HISTORIES or size * horizon * (axes["maturity"].mean() + 10) > MAX_WORK:
        raise DataError(
            f"{size:,.0f} life histories over {horizon:,} years are too many. Use a coarser grid (the limit is "
            f"{MAX_HISTORIES:,}) or a shorter horizon."
        )
    traits = dict(zip(axes, (grid.ravel() for grid in np.meshgrid(*axes.values(), indexing="ij")), strict=True))
    traits["juvenile_survival"] = juvenile_survival(**traits)
    feasible = (traits["juvenile_survival"] > 0) & (traits["juvenile_survival"] <= MAX_JUVENILE_SURVIVAL)
    if not feasible.any():
        raise DataError(
            "Every one of these life histories is infeasible: none reaches its growth rate with juvenile survival "
            f"above 0 and at most {MAX_JUVENILE_SURVIVAL}. Adult survival must be below the growth rate."
        )
    traits = {name: values[feasible] for name, values in traits.items()}
    results = np.empty((4, feasible.sum()))
    for age in axes["maturity"]:
        rows = np.flatnonzero(traits["maturity"] == age)
        for block in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
            young, adult, m = (traits[name][block] for name in ("juvenile_survival", "adult_survival", "fecundity"))
            u, results[1:, block] = _variance(young, adult, m, traits["growth_rate"][block], age)
            results[0, block] = _risk(u, _persistence(young, adult, m, age, horizon), n0, drawn)
    parts = dict(zip(PARTS, results[1:], strict=True))
    table = pd.DataFrame({**traits, "risk": results[0], "sigma2_d": results[1:].sum(axis=0), **parts})
    table.attrs = {"infeasible": int((~feasible).sum()), "n0": n0, "horizon": horizon}
    return table


def _axis(name: str, values: Any) -> Array:
    if (count := operator.length_hint(values)) > 100_000:
        raise DataError(f"{name} has {count:,} values, above the limit of 100,000.")
    items = np.ravel(np.array(values, dtype=object)).tolist()
    if not items:
        raise DataError(f"{name} has no values.")
    check: Any = checks.whole if name == "maturity" else checks.number
    return np.unique([check(name, item, **LIMITS[name]) for item in items])


def _variance(young: Array, adult: Array, m: Array, growth: Array, age: int) -> tuple[Array, Array]:
    """The stable structure (a row per class) and the three parts of σd², in closed form.

    With u and v both 1 for newborns, u_j v_j = 1 in every juvenile class.
    """
    u = (young / growth) ** np.arange(age + 1)[:, None]
    u[-1] *= growth / (growth - adult)
    v_adult = adult * m / (growth - adult)
    v_next = np.vstack([1 / u[1:-1], v_adult])
    parts = [
        young * (1 - young) * (u[:-1] * v_next * v_next).sum(axis=0),
        adult * (1 - adult) * u[-1] * v_adult * v_adult,
        m * (young * u[-2] + adult * u[-1]),
    ]
    total = u.sum(axis=0)
    return u / total, np.array(parts) * total / (age + u[-1] * v_adult) ** 2


def _persistence(young: Array, adult: Array, m: Array, age: int, horizon: int) -> Array:
    """The chance that a female of each class (rows) has living descendants, or lives, at the horizon."""
    alive = np.ones((age + 1, len(m)))
    survival = np.array([young, adult])
    fertility = -m * survival
    for _ in range(horizon):
        by_young, by_self = -np.expm1(fertility * alive[0]), survival * alive[-1]
        alive[:-2] = young * alive[1:-1]
        alive[-2:] = by_self + (1 - by_self) * by_young
    return alive


def _risk(u: Array, alive: Array, n0: float, drawn: bool) -> Array:
    with np.errstate(divide="ignore"):
        if drawn:
            return np.exp(n0 * np.log1p(-np.minimum((u * alive).sum(axis=0), 1)))
        return np.exp(n0 * (u * np.log1p(-alive)).sum(axis=0))


def plot_life_histories(
    table: pd.DataFrame,
    value: str = "sigma2_d",
    *,
    x: str = "adult_survival",
    y: str = "fecundity",
    at: Any = None,
) -> "Figure":
    """Map a column of ``life_history_sweep`` over two traits, with contours of juvenile survival.

    Parameters
    ----------
    value : str
        The column to colour by: ``risk``, ``sigma2_d`` or one of its parts.
    x, y : {"adult_survival", "fecundity", "maturity", "growth_rate"}
        The traits on the axes.
    at : number or sequence, optional
        The values of the remaining trait that get a panel; up to three across its range by default.
    """
    from demovar.plots.life_histories import trait_maps

    if not isinstance(table, pd.DataFrame) or not {*LIMITS, "juvenile_survival"} <= set(table):
        raise DataError("table must be the result of life_history_sweep, or some of its rows.")
    value = checks.choice("value", value, table.columns.drop(list(LIMITS)).astype(str))
    x, y = checks.choice("x", x, LIMITS), checks.choice("y", y, LIMITS)
    if x == y or min(table[x].nunique(), table[y].nunique()) < 2:
        raise DataError("x and y must be two traits that each take several values in the table.")
    others = [name for name in LIMITS if name not in (x, y)]
    varying = [name for name in others if table[name].nunique() > 1] or others[:1]
    if len(varying) > 1:
        raise DataError(f"Both {' and '.join(varying)} vary. Keep the rows with one value of either.")
    by, present = varying[0], np.unique(table[varying[0]])
    chosen = np.unique(np.quantile(present, [0, 0.5, 1], method="lower")) if at is None else _axis(by, at)
    if len(chosen) > 12:
        raise DataError("at gives more than 12 panels. Choose fewer values.")
    panels = {level: table[np.isclose(table[by], level)] for level in chosen}
    if absent := [f"{level:g}" for level, rows in panels.items() if rows.empty]:
        raise DataError(f"The table has no life history with {by} {', '.join(absent)}.")
    return trait_maps(panels, value, x, y, by)
