"""Find the interval of sorted nodes that holds a value, in constant time (Chen and Asau, 1974)."""

from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, Ints, inlined

# So many equal buckets for each node that most hold none, and need no bisection.
_BUCKETS_PER_NODE = 8


class Guide(NamedTuple):
    """A value lies in bucket ⌊(value - nodes[0])·scale⌋."""

    scale: float
    before: Ints  # the last node before each bucket


def guide_to(nodes: Floats) -> Guide:
    """Nodes that span no finite range share one bucket."""
    count, span = _BUCKETS_PER_NODE * len(nodes), nodes[-1] - nodes[0]
    if not 1e-300 < span < np.inf:
        return Guide(0.0, np.array([0, len(nodes) - 2]))
    buckets = ((nodes - nodes[0]) * (count / span)).astype(np.int64)
    before = np.cumsum(np.bincount(buckets + 1, minlength=count + 2)) - 1
    return Guide(float(count / span), before.clip(0, len(nodes) - 2))


@inlined
def bisect(nodes: Floats, at: float, low: int, high: int) -> int:
    """The last node from `low` on, and before `high`, that is not beyond `at`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= at else (low, middle)
    return low


@inlined
def bracket(nodes: Floats, guide: Guide, at: float) -> int:
    """The node that begins the interval of `at`, which must lie within the nodes."""
    bucket = int((at - nodes[0]) * guide.scale) if guide.scale else 0
    return bisect(nodes, at, guide.before[bucket], guide.before[bucket + 1] + 1)
