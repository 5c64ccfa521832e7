"""Maps over life-history traits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from demovar.plots.style import literal, panels

_LABELS = {"sigma2_d": "Demographic variance σd²", "risk": "Chance of extinction", "maturity": "Age at maturity"}


def _label(name: str) -> str:
    return _LABELS.get(name, literal(name).replace("_", " ").capitalize().replace("From ", "σd² from "))


def trait_maps(tables: Mapping[float, pd.DataFrame], value: str, x: str, y: str, by: str) -> Figure:
    """A panel per value of ``by``, on one colour scale. Infeasible life histories stay white."""
    columns = min(3, len(tables))
    rows = -(-len(tables) // columns)
    figure, axes = panels(rows, columns, size=(1.4 + 3 * columns, 3.2 * rows), sharex=True, sharey=True, squeeze=False)
    whole = pd.concat(tables.values())
    low, high = whole[value].min(), whole[value].max()
    is_log = value != "risk" and low > 0 and high > 20 * low
    norm = LogNorm(low, high) if is_log else Normalize(0, high or 1)
    across, up = np.unique(whole[x]), np.unique(whole[y])
    for ax, (level, table) in zip(axes.flat, tables.items(), strict=False):
        colours, survival = (
            table.pivot_table(name, y, x).reindex(index=up, columns=across) for name in (value, "juvenile_survival")
        )
        mesh = ax.pcolormesh(across, up, colours, norm=norm, cmap="viridis", shading="nearest", rasterized=True)
        if min(survival.shape) > 1:
            lines = ax.contour(across, up, survival, [0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8], colors="w", linewidths=0.7)
            ax.clabel(lines, fontsize="x-small", fmt="%g")
        ax.set(title=f"{_label(by)} {level:g}", xlabel=_label(x))
        for axis, name in ((ax.xaxis, x), (ax.yaxis, y)):
            if name == "maturity":
                axis.set_major_locator(MaxNLocator(integer=True))
    for ax in axes.flat[len(tables) :]:
        ax.set_visible(False)
    for ax in axes[:, 0]:
        ax.set_ylabel(_label(y))
    bar = figure.colorbar(
        mesh,
        ax=axes,
        label=_label(value),
        format=PercentFormatter(1) if value == "risk" else "%g",
        ticks=LogLocator(subs=(1, 3)) if is_log else None,
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    figure.supxlabel("White lines: juvenile survival. Blank: infeasible.", fontsize="small")
    return figure
