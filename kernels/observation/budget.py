"""The bound on the filter's work. Beyond it, log L is left unresolved.

A pass takes a time in proportion to its nodes, and to the pairs of them that it sums one by one.
Both are bounded in each pass, so that one extreme trial point cannot use up a search. Expensive
pairs, which take a contour of their own, are bounded over all passes on the same windows, since a
climb toward no process noise would ask for ever more of them.
"""

import math

from kernels.jit import Floats, lean
from kernels.observation import layout
from kernels.observation.layout import Record, Windows

# What one window, and one step, may hold in memory.
MOST_NODES, MOST_PAIRS = 20_000, 400_000
# Each budget is so many in all, and so many more for each time. The pairs of a pass are some
# seconds' work if all lie in far tails; an expensive one takes about 0.1 ms.
_NODES = (2 * MOST_NODES, 1000)
_PAIRS = (5 * MOST_PAIRS, 1000)
_EXPENSIVE_PAIRS = (60_000, 2000)
# A density that leaves a pair unresolved has spent as much as this many expensive pairs take.
UNRESOLVED_PAIRS = 1000
# Between wide windows only a band of pairs is summed: at most about this many for each node.
_BAND_PAIRS = 32
# Nodes in an average window, several times the usual, beyond which a pass counts as expensive.
_MANY_NODES = 100


@lean
def _budget(windows: Windows, terms: tuple[int, int]) -> int:
    return terms[0] + terms[1] * len(windows.length)


@lean
def _node_count(windows: Windows) -> int:
    count = 0
    for length in windows.length:
        count += length
    return count


@lean
def affords_nodes(windows: Windows) -> bool:
    """False too if a window could not be laid."""
    return 0 not in windows.length and _node_count(windows) < _budget(windows, _NODES)


@lean
def affords_pairs(record: Record, windows: Windows, start: int, longest: Floats) -> bool:
    """Whether the times from `start` on keep to their share. `longest` is that of `Factors`."""
    pairs = 0
    for i in range(start, start + len(longest)):
        if record.origin[i] == layout.STEP and math.isnan(longest[i - start]):
            sources, targets = windows.length[i - 1], windows.length[i]
            pairs += min(sources * targets, _BAND_PAIRS * (sources + targets))
    return pairs <= _budget(windows, _PAIRS) * len(longest) / len(windows.length)


@lean
def spend(windows: Windows, expensive_pairs: float) -> bool:
    """Count them, and say whether the budget covers all that have been counted."""
    windows.spent[0] += expensive_pairs
    return windows.spent[0] <= _budget(windows, _EXPENSIVE_PAIRS)


@lean
def has_pairs(windows: Windows) -> bool:
    """Whether any step is summed pair by pair."""
    return math.inf in windows.route


@lean
def is_expensive(windows: Windows) -> bool:
    """Whether a pass takes several times the usual work."""
    return _node_count(windows) > _MANY_NODES * len(windows.length) or has_pairs(windows)
