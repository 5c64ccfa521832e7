"""What the figure of a regression shows: its records, and its curve with a band."""

import numpy as np
import pandas as pd

from demovar.estimate.ipm.regression import Regression
from demovar.models.offspring import Offspring
from demovar.plots.ipm import Panel

_LABELS = {
    "survival": ("Size", "Chance of surviving"),
    "reproduction": ("Size", "Chance of reproducing"),
    "growth": ("Size", "Size next year"),
    "offspring": ("Size", "Offspring, if reproducing"),
    "recruit_size": ("Mother's size", "Recruit size"),
}
_BAND_DRAWS = 400
_MOST_POINTS = 3000


def panel(fit: Regression, rng: np.random.Generator) -> Panel:
    """A regression in an average year. With age, there is a curve for each of a few ages, and no band."""
    data, (across, up) = fit.data, _LABELS[fit.rate]
    spread = fit.spread_curve
    if data["size"].isna().any():
        sd = float(fit.params[f"{fit.rate}_sd"])
        return Panel(up, "Density", data[["y"]], normal=(float(fit.coefficients[0]), sd))

    def mean(x: np.ndarray, age: float, values: dict[str, float]) -> np.ndarray:
        plain = np.zeros(len(x)) + fit.curve(x, age, **values)
        if not fit.truncated:
            return plain
        shape = values[spread.names[0]] if spread else fit.curve.scale
        shape = 1 - max(shape, 0.25) ** -0.5 if fit.family == "generalised-poisson" else shape
        return Offspring(plain, fit.family, shape, truncated=True).moments[0]

    best, curves = fit.params.to_dict(), {}
    ages = np.unique(data["age"]) if "age" in fit.curve.arguments else [None]
    for age in ages[:: -(-len(ages) // 6)]:
        sizes = data["size"] if age is None else data.loc[data["age"] == age, "size"]
        x = np.linspace(sizes.min(), sizes.max(), 80)
        curve = curves["Fitted" if age is None else f"Age {age:g}"] = pd.DataFrame(index=x)
        at = data["age"].median() if age is None and "age" in data else age or 0
        curve["mean"] = mean(x, at, best)
        if age is None:
            drawn = [mean(x, at, row) for row in fit.sample(_BAND_DRAWS, rng)[0].to_dict("records")]
            curve["lower"], curve["upper"] = np.quantile(drawn, [0.025, 0.975], axis=0)
            if spread and fit.family == "normal":
                curve["sd"] = spread(x, at, **best)
    points, shares = data[["size", "y"]], None
    if fit.rate in ("survival", "reproduction"):
        shares = points.groupby(pd.qcut(points["size"].rank(method="first"), min(10, len(points)))).mean()
    return Panel(across, up, points.iloc[:: -(-len(points) // _MOST_POINTS)], curves, shares)
