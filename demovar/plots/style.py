"""The look that all figures share."""

from typing import Any

from matplotlib import pyplot as plt
from matplotlib.figure import Figure

# Okabe & Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
GREY = "#666666"


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.4, 4.0), **options: Any
) -> tuple[Figure, Any]:
    """A new figure and its axes, as ``plt.subplots`` returns them."""
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=COLOURS)
    if "inline" in plt.get_backend():  # a notebook shows the returned figure, and would show it twice
        plt.close(figure)
    return figure, axes


def literal(label: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(label).replace("$", r"\$")
