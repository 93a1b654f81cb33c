"""What all figures share: colour-blind-safe colours, literal labels, axes and rendering."""

import io
from typing import Any, NamedTuple, Self

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sweeps.errors import InputError

# Okabe and Ito's palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
GREY = "#666666"
PROBABILITY_MAP = "YlGnBu"


def colour(index: int) -> str:
    """The colour of the `index`-th of some unordered things, such as models."""
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    """The marker that goes with `colour(index)`, so that figures also read in grey."""
    return MARKERS[index % len(MARKERS)]


def shades(count: int) -> list[Any]:
    """Colours for `count` ordered things, such as values of M, from light to dark."""
    return list(mpl.colormaps["viridis"](np.linspace(0.0, 0.85, count)[::-1]))


def plain(text: object) -> str:
    """`text` as a label that matplotlib shows literally."""
    label = str(text).replace("$", r"\$")
    # Legends drop labels that start with an underscore.
    return f" {label}" if label.startswith("_") else label


def get_axes(ax: Axes | None = None, *, size: tuple[float, float] = (5.2, 3.7)) -> Axes:
    """`ax` itself, or the axes of a new figure of `size` inches."""
    return get_panels(ax, 1, 1, size=size)[0, 0]


def get_panels(
    ax: Any, rows: int, columns: int, *, size: tuple[float, float] = (3.7, 3.3), **share: Any
) -> NDArray[Any]:
    """A `(rows, columns)` array of axes: those in `ax`, or a new figure's, each `size` inches."""
    if ax is None:
        inches = (max(size[0] * columns, 5.2), size[1] * rows + 0.3)
        _, ax = plt.subplots(rows, columns, figsize=inches, layout="constrained", **share)
        for panel in np.ravel(ax):
            panel.spines[["top", "right"]].set_visible(False)
    panels = np.ravel(np.asarray(ax, dtype=object))
    if panels.size != rows * columns:
        raise InputError(
            f"This figure has {rows} × {columns} panels, but ax holds {panels.size}; "
            "pass that many axes, or select part of the result with .sel()."
        )
    return panels.reshape(rows, columns)


def figure_of(ax: Any) -> Figure:
    """The figure that holds `ax`, which is one Axes or an array of them."""
    return np.ravel(np.asarray(ax, dtype=object))[0].figure.figure


class Image(NamedTuple):
    """A finished figure, which files and pages can share, and its width."""

    png: bytes
    inches: float

    @classmethod
    def of(cls, ax: Any, dpi: int = 150) -> Self:
        """Render the figure that holds `ax`, and close it."""
        figure, buffer = figure_of(ax), io.BytesIO()
        try:
            figure.savefig(buffer, format="png", dpi=dpi)
        finally:
            plt.close(figure)
        return cls(buffer.getvalue(), figure.get_figwidth())
