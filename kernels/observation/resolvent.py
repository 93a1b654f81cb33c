"""Carry a density across a gap in a time that is linear in the number of nodes.

The propagator is ρ(s₁ | s₀) = G(s₀, s₁) m(s₁), with the speed density m = R e^Γ and a symmetric G.
In the letters of `exact`, with u and v scaled so that e^Γ (u′v - uv′) = 1, for s₀ ≤ s₁

    G(s₀, s₁) = Re Σ w(λ) u(λ, s₀) v(λ, s₁),

a sum over the sixteen λ of a contour, in which only w depends on the gap. So Σᵢ fᵢ G(sᵢ, s) takes
one running sum of f u from below and one of f v from above, and no matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import generator
from kernels.exact.cell import Cell, drift_integral
from kernels.exact.contour import OFFSET, Contour, contour_for, left_out, weights
from kernels.exact.mesh import FIRST_CELL, Mesh, build_mesh, cell_at, mesh_in
from kernels.exact.solutions import series_at, solve
from kernels.jit import Floats, Ints, inlined, kernel, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.layout import Record, Windows
from kernels.observation.nodes import Nodes
from kernels.opcodes import CACHE_LINE
from kernels.simd import records
from kernels.simd.complex_lanes import Complex, as_complex, size
from kernels.simd.lanes import broadcast, item, lane, total, word
from kernels.transitions import grouped

# Windows on one lattice find each other's rows through this many slots. A clash only costs a row.
_SLOTS = 2048
# Lattices whose spacings differ by a factor 2 start this many slots apart, an arbitrary number.
_SLOT_STRIDE = 389
# u and v are scaled to 1 in the middle of a mesh. Beyond e to this power their products overflow.
_RANGE = 330.0
# The relative error of a term, from the solutions' series and their conditions at a mesh's ends.
_ERROR = 2e-11


@records.record
class Row:
    """What the sums need to know of one node."""

    u: Complex
    v: Complex
    u_size: float  # at the first λ
    v_size: float
    m: float
    s: float


rows_in = records.laid_over(Row)
_ROW_DOUBLES = records.doubles_in(Row)


class Factors(NamedTuple):
    """u and v at the nodes of a run of steps. Nodes and times are counted from the run's start."""

    table: Floats  # of rows
    as_source: Ints  # a node's row for the step that leaves it
    as_target: Ints  # and for the step that reaches it
    longest: Floats  # by time: the gap that the step's contour was made for; NaN if there is none


@inlined
def contour_of(longest: float, route: float) -> Contour:
    """The contour that a group shares, or with a `route` one that passes through that offset."""
    return contour_for(longest, max(route, OFFSET))


@inlined
def contour_weights(contour: Contour, t: float) -> tuple[Complex, float]:
    """w, and the logarithm of the factor that it leaves out."""
    return weights(contour, t), 0.5 * contour.offset**2 * t


@lean
def _join_cells(mesh: Mesh, last: int) -> bool:
    """Scale the cells' series so that they make one u and one v. False if those would overflow."""
    middle = mesh[(FIRST_CELL + last) // 2]
    log_u_there, Gamma_there, phase = middle.log_u, middle.Gamma, as_complex(1.0)
    for index in range(FIRST_CELL, last + 1):
        cell = mesh[index]
        cell.Gamma -= Gamma_there
        log_u = cell.log_u - log_u_there
        log_v = -log_u - cell.Gamma
        if not max(abs(log_u), abs(log_v), 0.5 * abs(cell.Gamma)) < _RANGE:
            return False
        if index > FIRST_CELL:
            phase *= cell.turn
        u_scale = math.exp(log_u) * (1.0 / phase)
        v_scale = math.exp(log_v) * (phase * cell.inverse_wronskian)
        for n in range(cell.terms):
            cell.u[n] *= u_scale
            cell.v[n] *= v_scale
    return True


@lean
def _fill_row(sde: Sde, cell: Cell, s: float, row: Row) -> None:
    xi = (s - cell.centre) / cell.h
    u, v = series_at(cell.u, cell.terms, xi), series_at(cell.v, cell.terms, xi)
    R, Gamma = lane(generator(sde, broadcast(s))[1], 0), cell.Gamma + drift_integral(cell, xi)
    row.u, row.v, row.u_size, row.v_size = u, v, lane(size(u), 0), lane(size(v), 0)
    row.m, row.s = R * math.exp(Gamma), s


@inlined
def _first_slot(windows: Windows, i: int) -> int:
    octave = int(math.frexp(windows.spacing[i])[1])
    return int(np.fmod(windows.lowest[i], _SLOTS)) + octave * _SLOT_STRIDE


@lean
def _find_rows(
    sde: Sde,
    mesh: Mesh,
    last: int,
    s: Floats,
    first_slot: int,
    slots: Ints,
    rows: list[Row],
    filled: tuple[int, int],
    found: Ints,
) -> int:
    """Find the row of each node of a window, among the range of rows `filled` from this mesh.

    Missing rows are added. Returns the new end of that range.
    """
    (oldest, free), index = filled, np.int64(FIRST_CELL)
    for j in range(len(s)):
        slot = (first_slot + j) & (_SLOTS - 1)
        row = word(slots, slot)
        if row < oldest or rows[row].s != item(s, j):
            index = cell_at(mesh, item(s, j), index, last)
            _fill_row(sde, mesh[index], item(s, j), rows[free])
            row, slots[slot], free = free, free, free + 1
        found[j] = row
    return free


@kernel
def _order_steps(
    record: Record, windows: Windows, nodes: Nodes, start: int, stop: int
) -> tuple[Ints, Ints]:
    """The steps that use the resolvent, and where each group that shares a contour ends."""
    most, count = stop - start, 0
    shared, lower, gap = np.empty(most, np.int64), np.empty(most), np.empty(most)
    for i in range(start, stop):
        if record.origin[i] == layout.STEP and windows.route[i] == 0.0:
            shared[count], gap[count] = i, record.gap[i]
            lower[count] = min(nodes.s[nodes.begin[i - 1]], nodes.s[nodes.begin[i]])
            count += 1
    order, groups = grouped(lower[:count], gap[:count])
    steps, ends, group_count = np.empty(most, np.int64), np.empty(most, np.int64), len(groups)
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
def _new_factors(node_count: int, time_count: int) -> Factors:
    """Each node may need two rows. The table starts on a cache line."""
    padded = np.empty(2 * node_count * _ROW_DOUBLES + CACHE_LINE)
    table = padded[-(np.int64(padded.ctypes.data) // 8) % CACHE_LINE :]
    as_source, as_target = np.empty(node_count, np.int64), np.empty(node_count, np.int64)
    return Factors(table, as_source, as_target, np.full(time_count, math.nan))


@kernel
def factorise(
    sde: Sde, record: Record, windows: Windows, nodes: Nodes, start: int, stop: int, work: Floats
) -> Factors:
    """The factors for the steps that reach the times from `start` up to `stop`."""
    begin, s, mesh = nodes.begin, nodes.s, mesh_in(work)
    base = begin[max(start - 1, 0)]
    factors, slots = _new_factors(begin[stop] - base, stop - start), np.full(_SLOTS, -1, np.int64)
    steps, ends = _order_steps(record, windows, nodes, start, stop)
    lower, upper = np.empty(len(steps)), np.empty(len(steps))
    for at, i in enumerate(steps):
        lower[at] = min(s[begin[i - 1]], s[begin[i]])
        upper[at] = max(s[begin[i] - 1], s[begin[i + 1] - 1])

    rows, free, done = rows_in(factors.table), np.int64(0), np.int64(0)
    for group_end in ends:
        longest = 0.0
        for i in steps[done:group_end]:
            longest = max(longest, record.gap[i])
        contour = contour_of(longest, windows.route[steps[done]])
        while done < group_end:
            span = build_mesh(sde, mesh, lower[:group_end], upper[:group_end], done, contour)
            covered, done = steps[done : span.taken], span.taken
            oldest, last = free, span.last_with_data
            if span.first > span.last:
                continue
            solve(sde, mesh, span, contour)
            if not _join_cells(mesh, last):
                continue
            for i in covered:
                factors.longest[i - start] = longest
                for time in (i - 1, i):
                    own, slot = s[begin[time] : begin[time + 1]], _first_slot(windows, time)
                    role = factors.as_target if time == i else factors.as_source
                    found, filled = role[begin[time] - base :], (oldest, free)
                    free = _find_rows(sde, mesh, last, own, slot, slots, rows, filled, found)
    return factors


@inlined
def _add_one_side(
    rows: list[Row],
    w: Complex,
    side: float,
    sources: Ints,
    f: Floats,
    targets: Ints,
    sums: Floats,
    errors: Floats,
) -> None:
    """Sum over the sources below each target (side -1), or add those above it."""
    relative, below = total(size(w) * (_ERROR + left_out())), side < 0
    running, running_size = as_complex(0.0), 0.0
    i, end, step = (0, len(sources), 1) if below else (len(sources) - 1, -1, -1)
    for count in range(len(targets)):
        j = count if below else len(targets) - 1 - count
        target = rows[word(targets, j)]
        while i != end and (rows[word(sources, i)].s <= target.s) == below:
            source = rows[word(sources, i)]
            running += item(f, i) * (source.u if below else source.v)
            running_size += item(f, i) * (source.u_size if below else source.v_size)
            i += step
        value = total((w * (running * (target.v if below else target.u))).real)
        error = relative * running_size * (target.v_size if below else target.u_size)
        sums[j] = value if below else value + item(sums, j)
        errors[j] = error if below else error + item(errors, j)


@lean
def apply_kernel(
    table: Floats, w: Complex, sources: Ints, f: Floats, targets: Ints, sums: Floats, errors: Floats
) -> None:
    """For each target, Σ fᵢ G(sᵢ, s) over the sources, and a bound on its error."""
    _add_one_side(rows_in(table), w, -1.0, sources, f, targets, sums, errors)
    _add_one_side(rows_in(table), w, 1.0, sources, f, targets, sums, errors)
