"""The nodes of all windows, end to end, each with the factors of L that need no other node."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import from_chart, log_slopes, stretch, to_chart
from kernels.jit import Floats, Ints, inlined, kernel, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.layout import Record, Windows
from kernels.observation.noise import log_noise, needs_logarithm
from kernels.simd.elementary import exp, log
from kernels.simd.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    lane,
    lane_numbers,
    largest,
    load,
    store,
    where_less,
)
from kernels.stationary.density import log_stationary


class Nodes(NamedTuple):
    """Time i has the nodes from `begin[i]` on. The arrays over nodes end with a spare vector."""

    begin: Ints
    s: Floats
    weight: Floats  # the rule's weight times g, and times the density of a start; at most about 1
    log_scale: Floats  # by time: the logarithm of the factor taken out of its weights


@lean
def log_factor(sde: Sde, record: Record, time: int, sigma: float, s: Lanes, sharp: bool) -> Lanes:
    """log g at the states s, and with it the Jacobian dx/ds for a time that starts a series.

    If `sharp`, x is taken as measured, since rounding it in the chart could exceed its error.
    """
    x = broadcast(record.rough[time]) if sharp else from_chart(sde, s)
    log_x = s
    if needs_logarithm(record.noise) and (sharp or sde.low != 0.0 or sde.high < math.inf):
        log_x = log(x)
    value = log_noise(record, time, sigma, x, log_x)
    origin = record.origin[time]
    if origin != layout.STEP:
        value += log(stretch(sde, x)[0])
        if origin != layout.STATIONARY and record.noise.logarithmic:
            value -= log_x
    return value


@inlined
def tail_decay(sde: Sde, s: float, side: float) -> float:
    """The rate a at which the stationary density falls beyond s, as e^(-a·distance)."""
    return -side * lane(log_slopes(sde, broadcast(s))[0], 0)


@kernel
def _add_stationary(sde: Sde, record: Record, nodes: Nodes, hint: float) -> None:
    """Add log ρ to the logarithmic weights of the times that start from the stationary density."""
    begin, size = nodes.begin, 0
    for i in range(len(record.gap)):
        size += (begin[i + 1] - begin[i]) * (record.origin[i] == layout.STATIONARY)
    if size == 0:
        return
    x, at = np.empty(size + WIDTH), 0
    for i in range(len(record.gap)):
        if record.origin[i] == layout.STATIONARY:
            for j in range(begin[i], begin[i + 1], WIDTH):
                store(x, at + j - begin[i], from_chart(sde, load(nodes.s, j)))
            at += begin[i + 1] - begin[i]
    log_density, at = log_stationary(sde, x[:size], hint), 0
    for i in range(len(record.gap)):
        if record.origin[i] == layout.STATIONARY:
            for j in range(begin[i], begin[i + 1]):
                nodes.weight[j] += log_density[at]
                at += 1


@lean
def _exponentiate(sde: Sde, windows: Windows, nodes: Nodes, i: int) -> None:
    """Turn a time's logarithmic weights into weights. A tail is a geometric series."""
    first, end, weight = nodes.begin[i], nodes.begin[i + 1], nodes.weight
    top = -math.inf
    for j in range(first, end, WIDTH):
        own = where_less(lane_numbers(), end - j - 0.5, load(weight, j), -math.inf)
        top = max(top, largest(own))
    for j in range(first, end, WIDTH):
        values = load(weight, j)
        store(weight, j, where_less(lane_numbers(), end - j - 0.5, exp(values - top), values))
    h = windows.spacing[i]
    nodes.log_scale[i] = top + math.log(h)
    for bit in range(2 if windows.tails[i] else 0):
        if windows.tails[i] >> bit & 1:
            j = end - 1 if bit else first
            decay = tail_decay(sde, nodes.s[j], 2.0 * bit - 1.0)
            weight[j] /= -math.expm1(-decay * h) if decay > 0 else math.nan


@kernel
def place_nodes(sde: Sde, record: Record, windows: Windows, sigma: float, hint: float) -> Nodes:
    times = len(record.gap)
    begin = np.empty(times + 1, np.int64)
    begin[0] = 0
    for i in range(times):
        begin[i + 1] = begin[i] + windows.length[i]
    size = begin[times] + WIDTH
    nodes = Nodes(begin, np.empty(size), np.empty(size), np.empty(times))
    for i in range(times):
        sharp = windows.length[i] == 1
        for j in range(0, windows.length[i], WIDTH):
            if sharp:
                s = to_chart(sde, broadcast(record.rough[i]))
            else:
                s = (windows.lowest[i] + j + lane_numbers()) * windows.spacing[i]
            store(nodes.s, begin[i] + j, s)
            store(nodes.weight, begin[i] + j, log_factor(sde, record, i, sigma, s, sharp))
    _add_stationary(sde, record, nodes, hint)
    for i in range(times):
        _exponentiate(sde, windows, nodes, i)
    return nodes
