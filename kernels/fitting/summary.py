"""A long series as a few weighted transitions, on which a likelihood costs the same for any length.

The transitions are parted by their gap, in octaves, and by s0, in strata of equal width. Each
part that is large enough becomes a grid (see `cubature`). Others, and outliers, stay as they are.
"""

import math

import numpy as np

from kernels.chart import from_chart
from kernels.fitting.cubature import (
    Cloud,
    detrend,
    moments_of,
    nodes_along,
    side_of,
    weights_from,
)
from kernels.fitting.problem import Problem, Summary
from kernels.jit import Floats, Ints, kernel
from kernels.layout import Sde
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, binary_exponent, broadcast, largest, load, store, where_less
from kernels.simd.words import truncated
from kernels.transitions import Transitions, new_transitions

# For each level: the strata, and the orders along a and b. The first serves data whose standard
# deviation is up to about a third of their mean, and the last those that span many decades.
_STRATA, _ORDER_A, _ORDER_B = (1, 1, 4, 12), (10, 14, 12, 12), (10, 16, 18, 22)
LEVELS = len(_STRATA)
# Half the range of log gap up to which one node serves, and three; an octave takes the last number.
_EQUAL_GAPS, _JITTERED_GAPS, _ORDER_OF_OCTAVE = 1e-8, 5e-4, 7
# Longer gaps than 2 to this power times the shortest count as one octave.
_OCTAVES = 32
# Twice the shortest gap must fall in the second octave, however it was rounded.
_ROUNDING_MARGIN = 1.0 + 1e-3
# Grids, and the whole summary, must be at most this share of what they replace to repay their cost.
_LARGEST_SHARE = 0.6


@kernel
def _parted(moves: Transitions, shortest_gap: float, strata: int) -> tuple[Ints, Ints]:
    """The transitions' numbers part by part, and where each part begins among them."""
    count, low, high = len(moves.s0), broadcast(math.inf), broadcast(-math.inf)
    for at in range(0, count, WIDTH):
        s0 = load_from(moves.s0, at)
        low, high = where_less(s0, low, s0, low), where_less(high, s0, s0, high)
    lowest = -largest(-low)
    density, parts = strata / (largest(high) - lowest), np.empty(count)
    for at in range(0, count, WIDTH):
        place = (load_from(moves.s0, at) - lowest) * density
        octave = binary_exponent(load_from(moves.gap, at) / shortest_gap * _ROUNDING_MARGIN)
        octave = where_less(octave, _OCTAVES, octave, _OCTAVES)
        stratum = truncated(where_less(place, strata, place, strata - 1))
        store_from(parts, at, octave * strata + stratum)
    begins, members = np.zeros((_OCTAVES + 1) * strata + 1, np.int64), np.empty(count, np.int64)
    for index in range(count):
        begins[int(parts[index])] += 1
    for part in range(1, len(begins)):
        begins[part] += begins[part - 1]
    for index in range(count - 1, -1, -1):
        begins[int(parts[index])] -= 1
        members[begins[int(parts[index])]] = index
    return members, begins


@kernel
def _cloud_of(moves: Transitions, members: Ints) -> Cloud:
    rows = np.empty((4, (len(members) + WIDTH - 1) // WIDTH * WIDTH))
    a, b, c, kept = rows[0], rows[1], rows[2], rows[3]
    for at in range(len(a)):
        index = members[min(at, len(members) - 1)]
        a[at], b[at] = moves.s0[index], moves.s1[index] - moves.s0[index]
        c[at], kept[at] = moves.gap[index], at < len(members)
    for at in range(0, len(c), WIDTH):
        store(c, at, log(load(c, at)))
    return Cloud(a, b, c, kept)


@kernel
def _write_grid(cloud: Cloud, level: int, grid: Floats, first: int) -> int:
    """Write s0, s1, gap, weight and tail of a cloud's nodes from a column on, and count them.

    A cloud that is too small for its grid gets none.
    """
    half = side_of(cloud.c, cloud.kept, np.int64(1)).half
    in_c = 1 if half < _EQUAL_GAPS else 3 if half < _JITTERED_GAPS else _ORDER_OF_OCTAVE
    in_a, in_b = _ORDER_A[level], _ORDER_B[level]
    if in_c * in_a * in_b > _LARGEST_SHARE * len(cloud.a):
        return 0
    line = detrend(cloud)
    along_c = side_of(cloud.c, cloud.kept, in_c)
    along_a, along_b = side_of(cloud.a, cloud.kept, in_a), side_of(cloud.b, cloud.kept, in_b)
    moments = moments_of(cloud, along_c, along_a, along_b)
    fine = weights_from(moments, (in_c, in_a, in_b), np.bool_(False))
    coarse = weights_from(moments, (in_c, in_a, in_b), np.bool_(True))
    s0, s1, gap, weight, tail = grid[0], grid[1], grid[2], grid[3], grid[4]
    nodes_a, nodes_b, node = nodes_along(along_a), nodes_along(along_b), 0
    for c in nodes_along(along_c):
        duration = math.exp(c)
        for a in nodes_a:
            for b in nodes_b:
                at = first + node
                s0[at], s1[at] = a, a + line.level + line.slope * (a - line.centre) + b
                gap[at], weight[at], tail[at] = duration, fine[node], fine[node] - coarse[node]
                node += 1
    return node


@kernel
def _uncharted(sde: Sde, s: Floats) -> Floats:
    for at in range(0, len(s), WIDTH):
        store_from(s, at, from_chart(sde, load_from(s, at)))
    return s


@kernel
def _picked(values: Floats, indices: Ints) -> Floats:
    result = np.empty(len(indices))
    for at in range(len(indices)):
        result[at] = values[indices[at]]
    return result


@kernel
def summarise(problem: Problem, level: int) -> bool:
    """Give the problem the summary of a level, unless that would save too little."""
    sde, moves, count = problem.sde, problem.moves, len(problem.moves.gap)
    fewest = _ORDER_A[level] * _ORDER_B[level] / _LARGEST_SHARE
    if count < fewest:
        return False
    members, begins = _parted(moves, problem.shortest_gap, _STRATA[level])
    grid, nodes = np.empty((5, count)), np.int64(0)
    ordinary, rest_count = np.empty(count, np.int64), 0
    for part in range(len(begins) - 1):
        own, kept = members[begins[part] : begins[part + 1]], grid[0, :0]
        if len(own) >= fewest:
            cloud = _cloud_of(moves, own)
            written = _write_grid(cloud, level, grid, nodes)
            nodes, kept = nodes + written, cloud.kept if written else kept
        for at in range(len(own)):
            if not (len(kept) and kept[at]):
                ordinary[rest_count], rest_count = own[at], rest_count + 1
    if nodes + rest_count > _LARGEST_SHARE * count:
        return False

    x0, x1 = _uncharted(sde, grid[0, :nodes]), _uncharted(sde, grid[1, :nodes])
    ordinary, starts = ordinary[:rest_count], problem.start_count
    rest = new_transitions(
        sde, _picked(moves.x0, ordinary), _picked(moves.x1, ordinary), _picked(moves.gap, ordinary)
    )
    scored = np.empty(starts + rest_count + nodes)
    for at in range(starts):
        scored[at] = problem.scored[at]
    for at in range(rest_count + nodes):
        scored[starts + at] = rest.x1[at] if at < rest_count else x1[at - rest_count]
    problem.summary = Summary(
        new_transitions(sde, x0, x1, grid[2, :nodes]),
        grid[3, :nodes],
        grid[4, :nodes],
        np.zeros((3, nodes)),
        rest,
        np.zeros((3, rest_count)),
        scored,
    )
    return True
