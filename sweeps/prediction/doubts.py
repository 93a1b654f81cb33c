"""Where the prediction's approximations may fail. The limits come from real sweeps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.prediction.contest import Contest
from sweeps.prediction.evidence import Entry
from sweeps.prediction.exploration import Exploration

_FEWEST_POINTS = 50
_MOST_LOST = 0.005
_FEWEST_PERIODS = 3


class Circumstances(NamedTuple):
    """What is known of one schedule, whatever the length of the series."""

    lost: float
    converged: bool
    period: int
    entries: list[Entry]


def doubts(
    circumstances: Circumstances, series: Exploration, contest: Contest, own: int
) -> NDArray[np.object_]:
    """For each length, the first reason to doubt the prediction; empty if there is none."""
    period = circumstances.period
    reasons = {
        f"under {_FEWEST_POINTS} points": series.M < _FEWEST_POINTS,
        "the propagator was not resolved": not circumstances.lost < _MOST_LOST,
        "a candidate's closest parameters were not found": not circumstances.converged,
        "the pattern of gaps hardly repeats": series.M < _FEWEST_PERIODS * period,
    }
    applies = [np.broadcast_to(each, series.M.shape) for each in reasons.values()]
    return np.select(applies, list(reasons), "").astype(object)
