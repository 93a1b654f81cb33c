"""Carry a density across a gap in a time that is linear in the number of nodes.

The propagator is ρ(s₁ | s₀) = G(s₀, s₁) m(s₁), with the speed density m = R e^Γ and a symmetric G.
Inverting its Laplace transform (see `exact.inversion`) gives, for s₀ ≤ s₁,

    G(s₀, s₁) = Re Σ w(λ) L(λ, s₀) R(λ, s₁),

a sum over the sixteen λ of a contour, in which only w depends on the gap. So Σᵢ uᵢ G(sᵢ, s) takes
one running sum of u L from below and one of u R from above, and no matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import generator
from kernels.exact.inversion import OFFSET, _series_at, _weights, contour_for
from kernels.exact.mesh import (
    BLOCK,
    CENTRE,
    FIRST_CELL,
    GAMMA_AT,
    HALF,
    LOG_GROWTH,
    TERMS,
    Contour,
    Mesh,
    build_mesh,
    mesh_in,
)
from kernels.exact.solutions import INVERSE_WRONSKIAN, PREVIOUS, drift_integral, solve
from kernels.jit import Floats, Ints, inlined, kernel, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.layout import Record, Windows
from kernels.observation.nodes import Nodes
from kernels.opcodes import CACHE_LINE
from kernels.simd.complexes import (
    PAIR,
    Pair,
    load_pair,
    over,
    plus_scaled,
    scaled,
    size,
    store_pair,
    times,
)
from kernels.simd.lanes import WIDTH, item, lane, lane_numbers, spread, total, where_less, word
from kernels.transitions import grouped

# A row of the table: L and R at a node, the sizes of their leading terms, m, and s.
_LEFT, _RIGHT = 0, PAIR
_LEFT_SIZE, _RIGHT_SIZE, SPEED, _POSITION = range(2 * PAIR, 2 * PAIR + 4)
_ROW = 2 * PAIR + CACHE_LINE
# Slots through which windows on one lattice find each other's rows.
_SLOTS = 2048
# L and R are scaled to 1 in the middle of a mesh. Beyond e to this power their products overflow.
_RANGE = 330.0
# The relative error of a term, from the solutions' series and their conditions at a mesh's ends.
_ERROR = 2e-11


class Factors(NamedTuple):
    """L and R at the nodes of a run of steps. Nodes and times are counted from the run's start."""

    table: Floats
    as_source: Ints  # where in the table a node's row is, for the step that leaves it
    as_target: Ints  # and for the step that reaches it
    longest: Floats  # by time: the gap that the step's contour was made for; NaN if there is none


@inlined
def contour_of(longest: float, route: float) -> Contour:
    """The contour that a group shares, or with a `route` one that passes through that offset."""
    return contour_for(longest, max(route, OFFSET), max(route - 2.0, 0.0))


@lean
def _join_cells(mesh: Mesh, used: int) -> bool:
    """Make the cells' solutions one L and one R, by the factors that take the place of `PREVIOUS`
    and `INVERSE_WRONSKIAN`. False if they would overflow."""
    cells, solutions = mesh
    middle = (FIRST_CELL + used) // 2
    growth_there, gamma_there = cells[middle, LOG_GROWTH], cells[middle, GAMMA_AT]
    phase = spread(1.0), spread(0.0)
    for index in range(FIRST_CELL, used + 1):
        cell, at = cells[index], BLOCK * index
        growth, cell[GAMMA_AT] = cell[LOG_GROWTH] - growth_there, cell[GAMMA_AT] - gamma_there
        if not max(abs(growth), abs(growth - cell[GAMMA_AT]), 0.5 * abs(cell[GAMMA_AT])) < _RANGE:
            return False
        if index > FIRST_CELL:
            phase = times(phase, load_pair(solutions, at + PREVIOUS))
        store_pair(solutions, at + PREVIOUS, over((spread(math.exp(-growth)), spread(0.0)), phase))
        right = times(phase, load_pair(solutions, at + INVERSE_WRONSKIAN))
        store_pair(
            solutions, at + INVERSE_WRONSKIAN, scaled(math.exp(growth - cell[GAMMA_AT]), right)
        )
    return True


@lean
def _fill_row(sde: Sde, mesh: Mesh, index: int, s: float, table: Floats, row: int) -> None:
    cell, at, solutions = mesh.cells[index], BLOCK * index, mesh.solutions
    xi, terms = (s - cell[CENTRE]) / cell[HALF], int(cell[TERMS])
    L = times(_series_at(solutions, at, terms, xi), load_pair(solutions, at + PREVIOUS))
    R = times(
        _series_at(solutions, at + PAIR, terms, xi), load_pair(solutions, at + INVERSE_WRONSKIAN)
    )
    store_pair(table, row + _LEFT, L)
    store_pair(table, row + _RIGHT, R)
    table[row + _LEFT_SIZE], table[row + _RIGHT_SIZE] = lane(size(L), 0), lane(size(R), 0)
    gamma = cell[GAMMA_AT] + drift_integral(cell, xi)
    table[row + SPEED] = lane(generator(sde, spread(s))[1], 0) * math.exp(gamma)
    table[row + _POSITION] = s


@lean
def _find_rows(
    sde: Sde, mesh: Mesh, used: int, s: Floats, key: int, rows: Ints, table: Floats, slots: Ints
) -> None:
    """Find or fill the row of each node of a window, whose first node has the slot `key`.

    Past the slots, `slots` holds the first row of this mesh and the next free one.
    """
    cells, index = mesh.cells, FIRST_CELL + 0 * used
    oldest, free = slots[_SLOTS], slots[_SLOTS + 1]
    for j in range(len(s)):
        slot = (key + j) & (_SLOTS - 1)
        row, position = word(slots, slot), item(s, j)
        if row < oldest or item(table, row + _POSITION) != position:
            while position > cells[index, CENTRE] + cells[index, HALF] and index < used:
                index += 1
            _fill_row(sde, mesh, index, position, table, free)
            row, slots[slot], free = free, free, free + _ROW
        rows[j] = row
    slots[_SLOTS + 1] = free


@inlined
def _slot_of(windows: Windows, i: int) -> int:
    """Lattices of different spacing start at unrelated slots."""
    return int(np.fmod(windows.lowest[i], _SLOTS)) + int(math.frexp(windows.spacing[i])[1]) * 389


@kernel
def _order_steps(
    record: Record, windows: Windows, nodes: Nodes, start: int, stop: int
) -> tuple[Ints, Ints]:
    """The steps that use the resolvent, and where each group that shares a contour ends."""
    shared, lower, gap = (
        np.empty(stop - start, np.int64),
        np.empty(stop - start),
        np.empty(stop - start),
    )
    count = 0
    for i in range(start, stop):
        if record.origin[i] == layout.STEP and windows.route[i] == 0.0:
            shared[count], gap[count] = i, record.gap[i]
            lower[count] = min(nodes.s[nodes.begin[i - 1]], nodes.s[nodes.begin[i]])
            count += 1
    order, groups = grouped(lower[:count], gap[:count])
    steps, ends, group_count = (
        np.empty(stop - start, np.int64),
        np.empty(stop - start, np.int64),
        len(groups),
    )
    for at in range(count):
        steps[at] = shared[order[at]]
    for at in range(group_count):
        ends[at] = groups[at]
    for i in range(start, stop):
        if record.origin[i] == layout.STEP and 0.0 < windows.route[i] < math.inf:
            steps[count], ends[group_count] = i, count + 1
            count, group_count = count + 1, group_count + 1
    return steps[:count], ends[:group_count]


@kernel
def factorise(
    sde: Sde, record: Record, windows: Windows, nodes: Nodes, start: int, stop: int, work: Floats
) -> Factors:
    """The factors for the steps that reach the times from `start` up to `stop`."""
    begin, s, mesh = nodes.begin, nodes.s, mesh_in(work)
    base = begin[max(start - 1, 0)]
    count = begin[stop] - base
    table = np.empty(2 * count * _ROW + CACHE_LINE)
    factors = Factors(
        table, np.empty(count, np.int64), np.empty(count, np.int64), np.full(stop - start, math.nan)
    )
    slots = np.full(_SLOTS + 2, -1, np.int64)
    slots[_SLOTS + 1] = -(np.int64(table.ctypes.data) // 8) % CACHE_LINE
    steps, ends = _order_steps(record, windows, nodes, start, stop)
    lower, upper = np.empty(len(steps)), np.empty(len(steps))
    for at, i in enumerate(steps):
        lower[at] = min(s[begin[i - 1]], s[begin[i]])
        upper[at] = max(s[begin[i] - 1], s[begin[i + 1] - 1])

    done = np.int64(0)
    for group_end in ends:
        longest = 0.0
        for i in steps[done:group_end]:
            longest = max(longest, record.gap[i])
        contour = contour_of(longest, windows.route[steps[done]])
        while done < group_end:
            first, last, taken = build_mesh(
                sde, mesh.cells, lower[:group_end], upper[:group_end], done, contour
            )
            batch, reach, used = steps[done:taken], -math.inf, np.int64(FIRST_CELL)
            for at in range(done, taken):
                reach = max(reach, upper[at])
            done = taken
            if first > last:
                continue
            while reach > mesh.cells[used, CENTRE] + mesh.cells[used, HALF] and used < last:
                used += 1
            solve(sde, mesh, first, last, used, contour)
            if not _join_cells(mesh, used):
                continue
            slots[_SLOTS] = slots[_SLOTS + 1]
            for i in batch:
                factors.longest[i - start] = longest
                for time in (i - 1, i):
                    rows = factors.as_target if time == i else factors.as_source
                    own, key = s[begin[time] : begin[time + 1]], _slot_of(windows, time)
                    _find_rows(sde, mesh, used, own, key, rows[begin[time] - base :], table, slots)
    return factors


@inlined
def contour_weights(contour: Contour, gap: float) -> tuple[Pair, float]:
    """w, and the logarithm of the factor that it leaves out."""
    return _weights(contour, gap), 0.5 * contour.offset**2 * gap


@lean
def apply_kernel(
    table: Floats, w: Pair, sources: Ints, u: Floats, targets: Ints, sums: Floats, doubts: Floats
) -> None:
    """For each target, Σ uᵢ G(sᵢ, s) over the sources, and a bound on its error."""
    # The last term also stands in for those that the rule leaves out.
    error = total(size(w) * where_less(lane_numbers(), WIDTH - 1.5, _ERROR, 0.5))
    for direction in (1, -1):
        own, other = (_LEFT, _RIGHT) if direction > 0 else (_RIGHT, _LEFT)
        own_size = _LEFT_SIZE if direction > 0 else _RIGHT_SIZE
        other_size = _LEFT_SIZE + _RIGHT_SIZE - own_size
        running, bound = (spread(0.0), spread(0.0)), 0.0
        i, end = (0, len(sources)) if direction > 0 else (len(sources) - 1, -1)
        for count in range(len(targets)):
            j = count if direction > 0 else len(targets) - 1 - count
            target = word(targets, j)
            position = item(table, target + _POSITION)
            while i != end:
                source = word(sources, i)
                if (item(table, source + _POSITION) <= position) != (direction > 0):
                    break
                running = plus_scaled(running, item(u, i), load_pair(table, source + own))
                bound += item(u, i) * item(table, source + own_size)
                i += direction
            z = times(running, load_pair(table, target + other))
            value = total(w[0] * z[0] - w[1] * z[1])
            doubt = error * bound * item(table, target + other_size)
            sums[j] = value + (0.0 if direction > 0 else item(sums, j))
            doubts[j] = doubt + (0.0 if direction > 0 else item(doubts, j))
