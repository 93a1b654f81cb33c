"""Slow exchange between the peaks of a stationary distribution.

Between two points the flow of probability meets the resistance ∫2/ρ dy, where ρ is the density
of y. A well of mass m is left across a resistance Z at the rate 1/(m·Z).
"""

from itertools import pairwise

import numpy as np

from kernels.jit import Floats
from kernels.simulation.profile import Profile

# Columns of the table of wells: y at the bottom and at the barrier on the right, and the rates
# of escape to the left and to the right.
BOTTOM, BARRIER, LEFTWARD, RIGHTWARD = range(4)
# A lower barrier, in log density, is crossed too often to part two wells.
_LOWEST_BARRIER = 8.0


def _log_terms(profile: Profile) -> tuple[Floats, Floats]:
    """Each node's log mass and log resistance, in a unit that their product does not have."""
    log_width = np.log(np.gradient(profile.s))
    level = profile.log_density - profile.log_density.max()
    return level + log_width, np.log(2 * profile.speed**2) - level + log_width


def slowest_time(profile: Profile, cdf: Floats, negligible: float) -> float:
    """About the longest time in which a path forgets a start in the bulk.

    It is the largest product of the mass beyond a point and its resistance to the median.
    """
    log_mass, log_resistance = _log_terms(profile)
    mass, resistance = np.exp(log_mass), np.exp(log_resistance)
    median, slowest = int(np.searchsorted(cdf, 0.5)), 0.0
    for part in (slice(median, None, -1), slice(median, None)):
        beyond = np.cumsum(mass[part][::-1])[::-1]
        times = beyond * np.cumsum(resistance[part])
        slowest = max(slowest, times[beyond > negligible * mass.sum()].max(initial=0.0))
    return slowest


def find_wells(profile: Profile) -> Floats:
    """A row for each well, from left to right."""
    level = profile.log_density - np.log(profile.speed)
    rising = np.diff(level) > 0
    turns = [0, *np.flatnonzero(np.diff(rising)) + 1, len(level) - 1]
    bottoms, barriers, lowest = [0], [], 0
    for node in turns:
        if level[node] < level[lowest]:
            lowest = node
        if min(level[node], level[bottoms[-1]]) - level[lowest] > _LOWEST_BARRIER:
            bottoms.append(node)
            barriers.append(lowest)
            lowest = node
        elif level[node] > level[bottoms[-1]]:
            bottoms[-1] = lowest = node
    wells = np.zeros((len(bottoms), 4))
    wells[:, BOTTOM], wells[:, BARRIER] = profile.y[bottoms], [*profile.y[barriers], np.inf]
    if barriers:
        log_mass, log_resistance = _log_terms(profile)
        masses = np.array([np.logaddexp.reduce(part) for part in np.split(log_mass, barriers)])
        between = np.array([np.logaddexp.reduce(log_resistance[a:b]) for a, b in pairwise(bottoms)])
        wells[1:, LEFTWARD], wells[:-1, RIGHTWARD] = np.exp(-between - [masses[1:], masses[:-1]])
    return wells
