"""The one style of all figures: Okabe and Ito's colours, told apart by lightness and line too."""

from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

OBSERVED = "#000000"
REPLICATED = "#56B4E9"
MAIN = "#0072B2"
ALERT = "#D55E00"
GUIDE = "#999999"
BAND = "#D7EBF7"
SERIES = (MAIN, "#E69F00", "#009E73", "#CC79A7", REPLICATED, ALERT)
LINES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P")

WIDTH = 6.5  # inches, the width of the page's text
# Beyond this many points, a layer is drawn as pixels.
MANY_POINTS = 3000

RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "text.parse_math": False,  # a $ in the user's label is a $
    "savefig.dpi": 200,
}


def figure(panels: int = 1, columns: int = 3, height: float = 2.1) -> tuple[Figure, list[Axes]]:
    """A page-wide grid of exactly `panels` axes, each `height` inches tall."""
    columns = min(columns, panels)
    rows = ceil(panels / columns)
    made = Figure(figsize=(WIDTH, rows * height), layout="constrained")
    return made, [made.add_subplot(rows, columns, panel + 1) for panel in range(panels)]


def shortened(label: str, most: int = 32) -> str:
    """A label that fits above a panel or beside an axis."""
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"
