"""What looks wrong in series that could be read: fill values, and outlying gaps in time."""

import numpy as np

from sweeps.checks import Floats
from sweeps.io.layouts.blocks import Block
from sweeps.io.notation.numbers import is_fill, spelt
from sweeps.notes import counted, some

# An outlying gap is longer than all the rest together, and this many times the next longest.
_GAP_RATIO = 20
_LEAST_POINTS = 5


def fill_values(blocks: list[Block]) -> list[str]:
    """A warning for each value such as -999 that lies far from the rest of its series."""
    everything = np.unique(np.concatenate([block.x.ravel() for block in blocks]))
    everything = everything[~np.isnan(everything)]
    ends = [
        f.reduce(block.x, axis=1, initial=np.nan) for block in blocks for f in (np.fmin, np.fmax)
    ]
    candidates = [float(value) for value in np.unique(np.concatenate(ends)) if is_fill(value)]
    others = everything[~np.isin(everything, candidates)]
    warnings = []
    for value in candidates:
        # Among thousands of counts, some series has a lone 99 by chance.
        isolated = not ((others / value > 0.5) & (others / value < 2)).any()
        names, count = [], 0
        for block in blocks:
            for row in np.flatnonzero((block.x == value).any(axis=1)):
                x = block.x[row]
                often = int((x == value).sum())
                if (isolated or often > 2 or value < -99) and _stands_out(
                    value, x, candidates, isolated
                ):
                    names.append(block.names[row])
                    count += often
        if names:
            warnings.append(
                f"{spelt(value)} occurs {counted(count, 'time')} in {some(names)}, far from the "
                f"other values. If it marks a missing one, give --missing {spelt(value)}."
            )
    return warnings


def _stands_out(value: float, x: Floats, fills: list[float], isolated: bool) -> bool:
    rest = x[~np.isnan(x) & ~np.isin(x, fills)]
    if rest.size == 0:
        return isolated and value < 0 and abs(value) > 9
    if value < 0 <= rest.min():
        return isolated or value <= -99
    distance = max(rest.min() - value, value - rest.max())
    # A rare species that blooms once is mostly zeros, which have no spread to judge by.
    return bool(distance > 2 * np.ptp(rest) and (isolated or np.median(rest) != 0))


def outlying_gap(blocks: list[Block], unit: str | None) -> list[str]:
    """A warning if one time, or a run of them, lies far from all the others."""
    t = np.unique(np.concatenate([np.asarray(block.t) for block in blocks]))
    if t.size < _LEAST_POINTS:
        return []
    steps = np.diff(t)
    at = int(np.argmax(steps))
    gap, next_longest = steps[at], np.partition(steps, -2)[-2]
    stray = t[0] if at == 0 else t[-1] if at == steps.size - 1 else None
    fill = stray is not None and unit is None and is_fill(stray)
    if gap < _GAP_RATIO * next_longest or (gap < t[-1] - t[0] - gap and not fill):
        return []
    beyond = t[0] if at == 0 else t[at + 1]
    lines = [line for b in blocks if b.lines is not None for line in b.lines[b.t == beyond]]
    line = f" (line {min(lines)})" if lines else ""
    remedy = "Check the times, or choose a window with --start and --end."
    if fill and stray is not None:
        remedy = f"If {spelt(stray)} marks a missing time, give --missing {spelt(stray)}."
    return [
        f"t jumps from {t[at]:.10g} to {t[at + 1]:.10g}{line}, while no other gap is longer than "
        f"{next_longest:.6g}. {remedy}"
    ]
