"""Where each time's nodes go: on an even lattice in s, wherever its posterior p is not negligible.

With spacing h, the trapezoid rule misses a share of about p·exp(-2π²/(h²C)) at a place where the
integrand's logarithm has the curvature C. Spacings are powers of √2, so that windows share nodes.
"""

import math

import numpy as np

from kernels.chart import depth_limit, generator, is_identity, stretch, to_chart
from kernels.jit import Floats, kernel, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.budget import MOST_NODES
from kernels.observation.guess import guess_states
from kernels.observation.layout import Record, Windows
from kernels.observation.nodes import Nodes, log_factor, tail_decay
from kernels.observation.noise import residual
from kernels.observation.propagation import Beliefs
from kernels.observation.routes import review_route
from kernels.simd.elementary import log
from kernels.simd.lanes import (
    WIDTH,
    broadcast,
    item,
    lane,
    lane_numbers,
    largest,
    load,
    store,
    where_less,
)

# The spacing aims at an error of e to the minus this, for each time.
_ALIASING = 15.0
# A spacing may exceed the one aimed at by this factor, and then errs by about e^-12.
_SLACK = 1.12
# In a logarithmic chart, factors such as exp(-eˢ) call for h ≤ 0.6 however flat they look.
_CHART_CURVATURE = 3.3
# A window keeps the nodes with more than the first share of p, and may miss the second.
_KEPT, _MISSED = 3e-9, 3e-7
# A window is one node if its measurement's variance times C is below this, which is then its error.
_SHARP = 1e-10
# Only a state that is known this much better than a step's variance is tested for that.
_MAYBE_SHARP = 1e-6
# Sixteen probes, this many standard deviations apart, reach as far as `_KEPT` does.
_PROBE_SPACING = 0.85
# The guess may be poor, so a probe is dropped only if g there is below this share of g at the
# guess, which is what `_KEPT` and a margin of e⁶ come to.
_MARGIN, _RULED_OUT = 6.0, 1e-12
# A posterior on no more nodes than this is too coarsely drawn to be cut at its last one.
_FEW = 6
# A spacing shrinks by at most this factor in a round, since a coarse lattice misjudges C.
_FASTEST_SHRINKING = 0.125
# Further from 0 than this many spacings, the nodes' positions have too few digits left.
_FARTHEST = 1e12
# A wrong guess's width is cut to this in a logarithmic chart, where it grows exponentially in x.
_WIDEST_GUESS = 1.0
# While windows still move, only those with more nodes than this are trimmed.
_LONG_WINDOW = 96


@lean
def _inverse_gaps(record: Record, i: int) -> float:
    """Σ 1/t over the steps that meet at a time."""
    value = 0.0
    for time in range(i, min(i + 2, len(record.gap))):
        value += 1.0 / record.gap[time] if record.origin[time] == layout.STEP else 0.0
    return value


@lean
def _wanted_spacing(
    sde: Sde, record: Record, sigma: float, i: int, s: float, h: float, p: Floats, spare: Floats
) -> float:
    """The spacing for a posterior that is p at the nodes s + j·h.

    C sums the steps' R/2t, the stationary density's |dg/ds| and the measurements' curvature.
    """
    count, top = len(p), 0.0
    for j in range(count):
        top = max(top, item(p, j))
    length = (count + 2 * WIDTH) // WIDTH * WIDTH
    drift, steps, noise = spare[:length], spare[length : 2 * length], spare[2 * length :]
    half_inverse = 0.5 * _inverse_gaps(record, i)
    for j in range(0, count, WIDTH):
        at = s + (j + lane_numbers()) * h
        g, R = generator(sde, at)
        store(drift, j, g)
        store(steps, j, R * half_inverse)
        store(noise, j, log_factor(sde, record, i, sigma, at, np.bool_(False)))
    floor, worst = 0.0 if is_identity(sde) else _CHART_CURVATURE, 0.0
    for j in range(1, count - 1, WIDTH):
        C = floor + load(steps, j) + abs(load(drift, j + 1) - load(drift, j - 1)) * (0.5 / h)
        C += abs(load(noise, j + 1) - 2.0 * load(noise, j) + load(noise, j - 1)) * (1.0 / h**2)
        demand = C * (_ALIASING + log(load(p, j) * (1.0 / top)))
        demand = where_less(0.0, demand, demand, 0.0)
        worst = max(worst, largest(where_less(lane_numbers(), count - 1.5 - j, demand, 0.0)))
    return math.pi * math.sqrt(2.0 / worst) if worst > 0 else 0.25 * h


@lean
def _set_window(sde: Sde, windows: Windows, i: int, low: float, high: float, h: float) -> None:
    """Cover from `low` to `high` with the coarsest lattice that is no coarser than h."""
    low, high = max(low, -depth_limit(sde, -1.0)), min(high, depth_limit(sde, 1.0))
    h = 2.0 ** (0.5 * np.floor(2.0 * math.log2(min(h, 0.25 * (high - low))) + 1e-9))
    lowest = np.floor(low / h + 1e-6)
    count = np.ceil(high / h - 1e-6) - lowest + 1.0
    windows.lowest[i], windows.spacing[i] = lowest, h
    windows.length[i] = int(count) if 1.0 < count <= MOST_NODES and abs(lowest) < _FARTHEST else 0


@lean
def _support(p: Floats, least: float) -> tuple[float, float]:
    """The first and last place, in nodes, at which p is `least`: a node beyond those above it,
    less the share of the way that a Gaussian tail would not need."""
    first, last = 0, len(p) - 1
    while first < last and not p[first] > least:
        first += 1
    while last > first and not p[last] > least:
        last -= 1
    margin = 0.0 if last - first > _FEW else 1.0
    return max(first - margin, 0.0), min(last + margin, len(p) - 1.0)


@lean
def _make_sharp(sde: Sde, record: Record, windows: Windows, sigma: float, i: int) -> bool:
    """Give a time one node, weighted as Laplace's method has it, if that is accurate."""
    x = broadcast(record.rough[i])
    distance, variance = residual(record, i, sigma, record.rough[i])
    rounding = 1e-15 * record.rough[i]
    if not distance**2 <= variance + rounding**2:
        return False
    variance /= lane(stretch(sde, x)[0], 0) ** 2
    if not is_identity(sde) and not variance * _CHART_CURVATURE < _SHARP:
        return False
    s = to_chart(sde, x)
    g, R = generator(sde, s + math.sqrt(variance) * lane_numbers())
    C = 0.5 * lane(R, 0) * _inverse_gaps(record, i) + lane(g, 0) ** 2
    if not variance * C + abs(lane(g, 1) - lane(g, 0)) * math.sqrt(variance) < _SHARP:
        return False
    windows.lowest[i], windows.length[i] = float(i), 1
    windows.spacing[i] = math.sqrt(2.0 * math.pi * variance)
    return True


@kernel
def first_windows(sde: Sde, record: Record, windows: Windows, sigma: float, hint: float) -> None:
    """Windows about the Gaussian guess, cut where the measurements rule it out."""
    guess = guess_states(sde, record, sigma, hint)
    p, spare = np.zeros(2 * WIDTH), np.empty(9 * WIDTH)
    z = _PROBE_SPACING * (lane_numbers() - 0.5 * (WIDTH - 1))
    for i in range(len(record.gap)):
        windows.tails[i], windows.route[i] = 0, 0.0
        if guess.P[i] < _MAYBE_SHARP * guess.Q[i] and _make_sharp(sde, record, windows, sigma, i):
            continue
        width = math.sqrt(guess.P[i])
        width = width if is_identity(sde) else min(width, _WIDEST_GUESS)
        s = guess.m[i] + width * z
        noise = log_factor(sde, record, i, sigma, s, np.bool_(False))
        noise -= min(lane(noise, WIDTH // 2 - 1), lane(noise, WIDTH // 2))
        for j in range(WIDTH):
            p[j] = math.exp(min(-0.5 * lane(z, j) ** 2, lane(noise, j) + _MARGIN))
        lowest, h = lane(s, 0), _PROBE_SPACING * width
        first, last = _support(p[:WIDTH], _RULED_OUT)
        wanted = _wanted_spacing(sde, record, sigma, i, lowest, h, p[:WIDTH], spare)
        low, high = max(first - 1.0, 0.0), min(last + 1.0, WIDTH - 1.0)
        _set_window(sde, windows, i, lowest + low * h, lowest + high * h, wanted)


@lean
def _review_end(
    sde: Sde, windows: Windows, i: int, s: Floats, p: Floats, bit: int
) -> tuple[float, float]:
    """The share of p that one end of a window gets wrong, and how far to extend it.

    Near a boundary, p falls like the stationary density, and the end node can stand for the rest.
    """
    h, side = windows.spacing[i], 2.0 * bit - 1.0
    end, inner = (len(p) - 1, len(p) - 2) if bit else (0, 1)
    has_tail = windows.tails[i] >> bit & 1
    if not p[end] > _KEPT:
        return 0.0, 0.0
    decay = tail_decay(sde, s[end], side) if abs(sde.high if bit else sde.low) < math.inf else 0.0
    own = p[end] * (-math.expm1(-decay * h) if has_tail else 1.0)
    fall = math.log(p[inner] / own) / h
    missed = own / math.expm1(fall * h) if fall > 0 else 1.0
    if missed < _MISSED and not has_tail:
        return missed, 0.0
    mismatch = abs(fall - decay) / min(1.0, decay) if decay > 0 else math.inf
    if mismatch < 0.5 or has_tail:
        windows.tails[i] |= 1 << bit
        # The mismatch shrinks like the distance to the boundary, or its square root.
        wrong = missed * min(1.0, abs(fall - decay)) if has_tail else missed
        return wrong, math.log(max(1.0, 10.0 * missed * mismatch / _MISSED)) + h
    width = s[len(s) - 1] - s[0]
    return missed, min(width, math.log(missed / _KEPT) / fall + h) if fall > 0 else width


@lean
def _moments(s: Floats, p: Floats) -> tuple[float, float]:
    """The mean and variance of s."""
    first, second = 0.0, 0.0
    for j in range(len(s)):
        offset = item(s, j) - item(s, 0)
        first, second = first + item(p, j) * offset, second + item(p, j) * offset * offset
    return s[0] + first, max(0.0, second - first * first)


@kernel
def review_windows(
    sde: Sde,
    record: Record,
    windows: Windows,
    sigma: float,
    nodes: Nodes,
    beliefs: Beliefs,
    wide: bool,
) -> tuple[bool, float]:
    """Adjust each window and route that fell short; or, if none did, trim them all.

    Returns whether none did, and the error that their ends and steps left in log L. Windows that
    are `wide` hold α as well as p.
    """
    times, widest = len(record.gap), 0
    for i in range(times):
        widest = max(widest, windows.length[i])
    spare, padded = np.empty(3 * (widest + 2 * WIDTH)), np.zeros(widest + WIDTH)
    trimmed, adequate, error, moments = np.empty((times, 3)), True, 0.0, (0.0, 0.0)
    for i in range(times):
        here, end = nodes.begin[i], nodes.begin[i + 1]
        s, p, h = nodes.s[here:end], padded[: end - here], windows.spacing[i]
        step_error, before, moments = 0.0, moments, _moments(s, beliefs.posterior[here:end])
        for j in range(end - here):
            p[j] = max(beliefs.posterior[here + j], beliefs.alpha[here + j] if wide else 0.0)
            step_error += beliefs.posterior[here + j] * beliefs.error[here + j]
        error += step_error
        if record.origin[i] == layout.STEP:
            adequate &= review_route(sde, windows, i, record.gap[i], before, moments, step_error)
        if len(s) == 1:
            continue
        wanted = _wanted_spacing(sde, record, sigma, i, s[0], h, p, spare)
        below, down = _review_end(sde, windows, i, s, p, np.int64(0))
        above, up = _review_end(sde, windows, i, s, p, np.int64(1))
        error += below + above
        first, last = _support(p, _KEPT)
        low = s[0] + (0.0 if windows.tails[i] & 1 else first * h)
        high = s[0] + (len(s) - 1.0 if windows.tails[i] & 2 else last) * h
        trimmed[i, 0], trimmed[i, 1], trimmed[i, 2] = low, high, wanted
        coarse = h > _SLACK * wanted
        if coarse or not max(below, above) < _MISSED:
            adequate = False
            if len(s) < _LONG_WINDOW and not coarse:
                low, high = s[0], s[len(s) - 1]
            low, high = (
                low - (down if below >= _MISSED else 0.0),
                high + (up if above >= _MISSED else 0.0),
            )
            _set_window(sde, windows, i, low, high, max(wanted, _FASTEST_SHRINKING * h))
    for i in range(times if adequate else 0):
        if windows.length[i] > 1:
            wanted = max(trimmed[i, 2], windows.spacing[i])
            _set_window(sde, windows, i, trimmed[i, 0], trimmed[i, 1], wanted)
    return adequate, error


@lean
def refine_windows(sde: Sde, windows: Windows, factor: float) -> None:
    """Divide every spacing by a power of √2."""
    for i in range(len(windows.length)):
        if windows.length[i] > 1:
            h = windows.spacing[i]
            low = windows.lowest[i] * h
            _set_window(sde, windows, i, low, low + (windows.length[i] - 1) * h, h / factor)
