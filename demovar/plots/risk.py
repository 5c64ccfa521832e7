"""An extinction-risk curve."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from demovar.plots.style import BLUE, ORANGE, panels


def risk_curve(frame: pd.DataFrame, event: str, unit: str = "year") -> Figure:
    """The mean risk by year, with its band and the risk at the best fit where they differ from it."""
    figure, ax = panels()
    ax.plot(frame["mean"], color=BLUE, lw=2, label="Risk")
    if (frame["upper"] > frame["lower"]).any():
        ax.fill_between(frame.index, frame["lower"], frame["upper"], color=BLUE, alpha=0.18, lw=0, label="95% interval")
        ax.plot(frame["point"], color=ORANGE, ls="--", label="At the best fit")
        ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    top = min(1.0, max(0.01, 1.1 * frame[["mean", "upper", "point"]].to_numpy().max()))
    ax.set(
        xlabel=f"{unit.capitalize()}s ahead",
        ylabel=f"Chance of {event}",
        xlim=(0, len(frame)),
        ylim=(0, 1.01 * top),
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="y", alpha=0.25)
    return figure
