"""The filter for any model: place the windows, and adjust them until the posterior fits inside."""

import math

from kernels.chart import to_chart
from kernels.jit import Floats, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.budget import affords_nodes, has_pairs
from kernels.observation.layout import Record, Windows
from kernels.observation.nodes import Nodes, place_nodes
from kernels.observation.propagation import Beliefs, run_passes
from kernels.observation.windows import first_windows, refine_windows, review_windows
from kernels.simd.lanes import broadcast, lane

# A window can double in a round, so this many let it travel far from a poor guess.
_ROUNDS = 16
# Adjusting its windows is taken to raise log L by less than this.
_LARGEST_GAIN = 25.0
# log L is checked on finer lattices until two agree to this, or this many have been tried.
_AGREEMENT, _CHECKS = 0.1 * layout.TOLERANCE, 8
# Quantiles are interpolated between nodes, which must then be this much closer.
_QUANTILE_REFINEMENT = 2.0


@lean
def _write_states(nodes: Nodes, beliefs: Beliefs, out: Floats) -> None:
    for i in range(len(beliefs.term)):
        out[layout.TERM, i] = beliefs.term[i]
    for j in range(nodes.begin[len(beliefs.term)]):
        out[layout.NODE, j] = nodes.s[j]
        out[layout.FILTERED, j], out[layout.SMOOTHED, j] = beliefs.alpha[j], beliefs.posterior[j]


@lean
def _step_error(nodes: Nodes, beliefs: Beliefs) -> float:
    """The error that the steps leave in log L."""
    value = 0.0
    for j in range(nodes.begin[len(beliefs.term)]):
        value += beliefs.posterior[j] * beliefs.error[j]
    return value


def lattice_filter(
    sde: Sde,
    record: Record,
    windows: Windows,
    sigma: float,
    request: int,
    floor: float,
    density: int,
    work: Floats,
    out: Floats,
) -> float:
    """A filter (see `filters`)."""
    hint = lane(to_chart(sde, broadcast(record.rough[len(record.rough) // 2])), 0)
    planning = request != layout.REUSE and request != layout.STATES
    if planning:
        first_windows(sde, record, windows, sigma, hint)
    rounds, checks, previous, error = 0, 0, math.nan, 0.0
    while affords_nodes(windows):
        nodes = place_nodes(sde, record, windows, sigma, hint)
        # On a finer lattice, pairs can outrun the work that a density may spend on them.
        may_run_out = checks > 0 and has_pairs(windows)
        backward = planning or may_run_out or request == layout.STATES
        value, beliefs = run_passes(sde, record, windows, nodes, backward, density, work)
        if math.isnan(value):
            break
        if may_run_out and not _step_error(nodes, beliefs) < error + _AGREEMENT:
            out[0, 0] = error if checks == 1 else out[0, 0]
            break
        if planning:
            wide, rounds = request == layout.WIDEN, rounds + 1
            adequate, error = review_windows(sde, record, windows, sigma, nodes, beliefs, wide)
            if not adequate:
                if value < floor - _LARGEST_GAIN:
                    return value
                if rounds == _ROUNDS:
                    break
                continue
            planning = False
            if wide:
                refine_windows(sde, windows, _QUANTILE_REFINEMENT)
                return value if affords_nodes(windows) else math.nan
            if request == layout.PLAN:
                continue
        if request == layout.STATES:
            _write_states(nodes, beliefs, out)
        if request != layout.CHECK:
            return value
        out[0, 0] = error + abs(value - previous)
        if abs(value - previous) < _AGREEMENT or checks == _CHECKS:
            return value
        previous, checks = value, checks + 1
        refine_windows(sde, windows, math.sqrt(2.0))
    return previous
