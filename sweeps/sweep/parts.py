"""One of N shares of a sweep, for jobs that run side by side and never talk to each other."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.config import Sweep
from sweeps.errors import InputError


class Part(NamedTuple):
    """Part `number` of `total`, counted from 1. The shares depend on the config alone."""

    number: int = 1
    total: int = 1

    def share(self, sweep: Sweep) -> tuple[NDArray[np.bool_], range]:
        """Its points, over the config's (swept parameters..., dt, M), and its replicates.

        Replicates are split as far as they go, since that gives equal shares of the cost. Parts
        with the same replicates take turns at the points. An adaptive sweep judges a point by
        all its replicates and generators, so there only the points are split.
        """
        replicates = sweep.config.grid.replicates
        bands = 1 if sweep.config.adaptive else min(self.total, replicates)
        turn, band = divmod(self.number - 1, bands)
        peers = len(range(band, self.total, bands))
        shape = [len(axis) for dim, axis in sweep.cell_axes.items() if dim != "model"]
        # M changes slowest along the ranks, so that points of like cost go to different parts.
        rank = np.arange(np.prod(shape)).reshape(shape[::-1]).T
        rows = range(band * replicates // bands, (band + 1) * replicates // bands)
        return rank % peers == turn, rows


WHOLE = Part()


def parse_part(part: object) -> Part:
    """From "I/N" or the pair (I, N)."""
    text = "/".join(map(str, part)) if isinstance(part, tuple | list) else str(part)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
    if not (match and 1 <= int(match[1]) <= int(match[2])):
        raise InputError(
            f"part is {part!r}; give I/N with I from 1 to N, such as 3/10. "
            "In a job array, number the jobs from 1."
        )
    return Part(int(match[1]), int(match[2]))
