"""Tables of the drift in y, with the time step that each place allows.

An even table has equal cells, so a step finds its own by arithmetic. A graded one has the
profile's own nodes, and serves where no even one would resolve the drift.
"""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.jit import Floats, entry
from kernels.layout import JUMPS, SMOOTH
from kernels.simulation.profile import Ends, Profile

# Columns of a table: b, b' and b'', all without their Bessel terms, and the time step.
VALUE, SLOPE, CURVATURE, STEP = range(4)
# The weak error is of second order in the step, and with this many below 1e-3.
_STEPS_PER_TAU = 14.0
# No step's standard deviation exceeds this share of the way to where steps must be far shorter.
_RAMP = 5.0
# Next to a visited boundary, where the regular drift may be singular, rates stop at this over τ.
_FASTEST_AT_BOUNDARY = 1e3
# At a jump of b, its size times √step. The bias of a stationary variance is then below 1e-3.
_JUMP_SHARE = 0.06
# b jumps where it changes by this many times what its slope explains.
_JUMP_CONTRAST = 10
# A relative difference of y or of b that rounding does not reach.
_BEYOND_ROUNDING = 1e-9
# An even table has this many cells in √τ, within these limits.
_CELLS_PER_SPREAD, _FEWEST_CELLS, _MOST_CELLS = 400, 4096, 2**18
# It may miss b by what moves a step by this share of its noise, plus the second share of b.
_NOISE_MISS, _DRIFT_MISS = 3e-3, 1e-3
# And its y, which counts from one end, must resolve a step's noise: this share of its length.
_SHARPEST = 1e-10
# Shares of a boundary's layer: within the first an even table is not checked, since the Bessel term
# rules; within the second, subtracting that term leaves only noise.
_UNCHECKED_LAYER, _NOISY_LAYER = 0.1, 1e-3
# Splitting off the Bessel step errs even for a constant b, as would a rate of this times b², or
# times b over the distance. The far end's Bessel term adds the second plus 2δ, over the length².
_SPLITTING, _FAR_END = 4, 10


def _rates(value: Floats, slope: Floats, curvature: Floats) -> Floats:
    """How fast the linearised drift goes out of date: max(|b'|, |b''|^⅔, √|b·b''|)."""
    rates = [np.abs(slope), np.abs(curvature) ** (2 / 3), np.sqrt(np.abs(value * curvature))]
    return np.max(rates, axis=0)


def _reach(rate: Floats, visited: bool) -> Floats:
    """√step. Steps are half as long where they are split."""
    return 1 / np.sqrt(rate * _STEPS_PER_TAU * (2 if visited else 1))


def _from_boundary(profile: Profile, ends: Ends) -> tuple[Floats, Floats]:
    """Each node's distance from the nearest visited end, and the depth of that end's layer.

    Within the layer the Bessel term outweighs the rest of the drift.
    """
    nearest, layer = np.full((2, len(profile.y)), math.inf)
    rate = np.maximum(_rates(*profile.regular), profile.regular[VALUE] ** 2)
    for dimension, boundary in zip(ends.dimensions, profile.bounds, strict=True):
        distance = np.abs(profile.y - boundary)
        if not math.isnan(dimension):
            felt = (rate * distance**2 > 1) & np.isfinite(rate)
            felt &= distance > _BEYOND_ROUNDING * abs(boundary)
            layer[distance < nearest] = distance[felt].min(initial=distance.max())
            nearest = np.minimum(nearest, distance)
    return nearest, layer


def even_table(profile: Profile, ends: Ends, tau: float, used: NDArray[np.bool_]) -> Floats | None:
    """The table, or None if it would misrepresent the drift at the nodes that are `used`."""
    if ends.regularity == JUMPS:
        return None
    length = profile.bounds[1]
    count = int(np.clip(_CELLS_PER_SPREAD * length / math.sqrt(tau), _FEWEST_CELLS, _MOST_CELLS))
    centres = (np.arange(count) + 0.5) * length / count
    regular = np.nan_to_num(profile.regular)
    value, slope, curvature = (np.interp(centres, profile.y, row) for row in regular)
    visited = not np.isnan(ends.dimensions).all()
    if visited:
        # Right at the boundary the subtraction leaves noise, which differences do not show.
        slope = np.gradient(value, centres)
        curvature = np.gradient(slope, centres)
    highest = _FASTEST_AT_BOUNDARY / tau if visited else np.inf
    reach = _reach(np.clip(_rates(value, slope, curvature), 1 / tau, highest), visited)
    ramp = centres / _RAMP
    reach = np.minimum.accumulate(reach - ramp) + ramp
    reach = np.minimum.accumulate((reach + ramp)[::-1])[::-1] - ramp

    distance, layer = _from_boundary(profile, ends)
    used = used & (distance >= _UNCHECKED_LAYER * layer)
    y, true = profile.y[used], regular[:, used]
    taken = np.interp(y, centres, reach)
    miss = np.abs(np.interp(y, centres, value) - true[VALUE])
    close = (miss < _NOISE_MISS / taken + _DRIFT_MISS * np.abs(true[VALUE])).all()
    short = (taken < 2 * _reach(_rates(*true), False)).all()
    sharp = (taken > _SHARPEST * length).all()
    return (
        np.array([value, slope, curvature, reach**2]).T.copy()
        if close and short and sharp
        else None
    )


@entry
def _limit_growth(values: Floats, increments: Floats) -> None:
    """Lower values until no two neighbours differ by more than their increment."""
    for index in range(len(increments)):
        values[index + 1] = min(values[index + 1], values[index] + increments[index])
    for index in range(len(increments) - 1, -1, -1):
        values[index] = min(values[index], values[index + 1] + increments[index])


def _without_spikes(row: Floats) -> Floats:
    """A node right on a kink has a value that belongs to neither side."""
    padded = np.pad(row, 1, mode="edge")
    median = np.median([padded[:-2], row, padded[2:]], axis=0)
    return np.where(np.abs(row) > 2 * np.abs(median), median, row)


def graded_table(profile: Profile, ends: Ends, tau: float) -> tuple[Floats, Floats]:
    """Nodes of y, and the table on them. No step is longer than `tau` allows."""
    distance, layer = _from_boundary(profile, ends)
    inside = distance >= _NOISY_LAYER * np.minimum(layer, math.sqrt(tau))
    kept = inside & np.isfinite(_rates(*profile.regular))
    y, regular, distance, layer = (
        profile.y[kept],
        profile.regular[:, kept],
        distance[kept],
        layer[kept],
    )
    if ends.regularity != SMOOTH:
        regular = np.array([_without_spikes(row) for row in regular])
    value, slope, curvature = regular
    rate, spacing = _rates(value, slope, curvature), np.diff(y)
    visited = ~np.isnan(ends.dimensions)
    if visited.any():
        highest = _FASTEST_AT_BOUNDARY / np.minimum(tau, layer**2)
        rate = np.where(distance < layer, np.minimum(rate, highest), rate)
        rate = np.maximum(rate, _SPLITTING * np.minimum(value**2, np.abs(value) / distance))
        if visited.all():
            rate = np.maximum(
                rate, (_FAR_END + 2 * np.abs(ends.dimensions).max()) / np.ptp(profile.bounds) ** 2
            )
    reach = _reach(np.maximum(rate, 1 / tau), bool(visited.any()))
    if ends.regularity == JUMPS:
        change = np.abs(np.diff(value))
        expected = (np.abs(slope[1:]) + np.abs(slope[:-1])) * spacing
        expected += _BEYOND_ROUNDING * np.abs(value[1:])
        at = np.flatnonzero(change > _JUMP_CONTRAST * expected)
        reach[at] = np.minimum(reach[at], _JUMP_SHARE / change[at])
    _limit_growth(reach, spacing / _RAMP)
    step = reach**2
    # Nor may the drift carry a path there.
    _limit_growth(step, spacing / (np.abs(value[1:]) + np.abs(value[:-1])))
    step[:-1] = np.minimum(step[:-1], step[1:])
    return y, np.array([value, slope, curvature, step]).T.copy()
