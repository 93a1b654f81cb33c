"""The transitions of a series, in the forms that the likelihoods read."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import to_chart
from kernels.jit import Floats, Ints, kernel, lean
from kernels.layout import NUMERICAL, Sde
from kernels.simd.arrays import load_from, store_from
from kernels.simd.lanes import WIDTH

# Gaps within this ratio share a contour, whose nodes then still reach far enough for the shortest
# (see `exact.contour`).
_GROUP_RATIO = 1.8
# More keys than this are sorted faster by merging than by insertion.
_MOST_INSERTED = 24
# A group is a stretch of the series with at most this many members, to fit the processor's cache.
_LARGEST_GROUP = 4096


class Transitions(NamedTuple):
    """Moves from x0 to x1 over a gap, with s0 and s1 the same points in the chart.

    `order` sorts them by groups of similar gap, which end at `groups`, then by their lower end.
    """

    x0: Floats
    x1: Floats
    gap: Floats
    s0: Floats
    s1: Floats
    order: Ints
    groups: Ints


@kernel
def charted(sde: Sde, x: Floats) -> Floats:
    s = np.empty(len(x))
    for start in range(0, len(x), WIDTH):
        store_from(s, start, to_chart(sde, load_from(x, start)))
    return s


@lean
def _merge_sort(order: Ints, spare: Ints, keys: Floats) -> None:
    # numba's own sort takes several seconds longer to compile.
    count, run = len(order), 1
    while run < count:
        for begin in range(0, count, 2 * run):
            left, right = begin, min(begin + run, count)
            middle, end = right, min(begin + 2 * run, count)
            for at in range(begin, end):
                take_left = right == end or (
                    left < middle and keys[order[left]] <= keys[order[right]]
                )
                spare[at] = order[left if take_left else right]
                left, right = left + take_left, right + (not take_left)
        for at in range(count):
            order[at] = spare[at]
        run *= 2


@lean
def _sort_buckets(order: Ints, spare: Ints, keys: Floats, begins: Ints) -> None:
    """Crowded buckets by merging; then all by insertion, which is now short."""
    for bucket in range(len(begins) - 1):
        if begins[bucket + 1] - begins[bucket] > _MOST_INSERTED:
            _merge_sort(order[begins[bucket] : begins[bucket + 1]], spare, keys)
    for index in range(1, len(order)):
        member, at = order[index], index
        while at and keys[order[at - 1]] > keys[member]:
            order[at], at = order[at - 1], at - 1
        order[at] = member


@kernel
def _sorted_by(keys: Floats) -> Ints:
    """A stable order. Equal buckets, one for each key, leave few keys to be sorted together."""
    count, lowest, highest = len(keys), math.inf, -math.inf
    for key in keys:
        lowest, highest = min(lowest, key), max(highest, key)
    order, buckets = np.empty(count, np.int64), np.empty(count, np.int64)
    begins, density = np.zeros(count + 1, np.int64), count / (highest - lowest)
    for index in range(count):
        place = (keys[index] - lowest) * density
        buckets[index] = int(place) if place < count else count - 1
        begins[buckets[index]] += 1
    for bucket in range(count):
        begins[bucket + 1] += begins[bucket]
    for index in range(count - 1, -1, -1):
        begins[buckets[index]] -= 1
        order[begins[buckets[index]]] = index
    _sort_buckets(order, buckets, keys, begins)
    return order


@kernel
def grouped(lower: Floats, gap: Floats) -> tuple[Ints, Ints]:
    """The order by groups of similar gap, then by `lower`; and where each group ends in it."""
    count, shortest = len(lower), math.inf
    order, groups, keys = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    for index in range(count):
        shortest = min(shortest, gap[index])
    placed, group_count = 0, 0
    while placed < count:
        following, begin = math.inf, placed
        for index in range(count):
            if gap[index] > _GROUP_RATIO * shortest:
                following = min(following, gap[index])
            elif not gap[index] < shortest and placed < count:
                order[placed], keys[placed] = index, lower[index]
                placed += 1
        for first in range(begin, placed, _LARGEST_GROUP):
            end = min(placed, first + _LARGEST_GROUP)
            members, ranked = order[first:end].copy(), _sorted_by(keys[first:end])
            for at in range(end - first):
                order[first + at] = members[ranked[at]]
            groups[group_count], group_count = end, group_count + 1
        shortest = following
    return order, groups[:group_count]


@kernel
def new_transitions(sde: Sde, x0: Floats, x1: Floats, gap: Floats) -> Transitions:
    """Prepare transitions. A model with a closed form needs no `order` or `groups`."""
    s0, s1 = charted(sde, x0), charted(sde, x1)
    lower = np.empty(len(x0) if sde.form == NUMERICAL else 0)
    for index in range(len(lower)):
        lower[index] = min(s0[index], s1[index])
    order, groups = grouped(lower, gap)
    return Transitions(x0, x1, gap, s0, s1, order, groups)
