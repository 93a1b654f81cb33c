"""The cells of a tabulated distribution. A table has a row of `CELL_SIZE` doubles for each."""

from typing import Any

import numpy as np

from kernels.jit import Floats
from kernels.simd.lanes import WIDTH, Lanes
from kernels.simd.records import doubles_in, laid_over, record


@record
class Cell:
    """Values at the Gauss–Legendre nodes of one stretch of s."""

    s: Lanes
    y: Lanes  # from the mode
    R: Lanes
    log_density: Lanes  # the level
    survival: Lanes  # φ
    density: Lanes  # ρ
    mass: Lanes  # ρ times the node's weight
    centre: float
    half: float  # of the width


CELL_SIZE = doubles_in(Cell)
cells_in = laid_over(Cell)

_DTYPE = np.dtype(
    {
        "names": list(Cell.__annotations__),
        "formats": [
            (float, WIDTH) if kind is Lanes else float for kind in Cell.__annotations__.values()
        ],
        "itemsize": 8 * CELL_SIZE,
    }
)


def columns(table: Floats) -> Any:
    """For Python: a view of a table in which each field is an array over the cells."""
    return table.reshape(-1).view(_DTYPE).view(np.recarray)
