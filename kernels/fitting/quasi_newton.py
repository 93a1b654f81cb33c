"""Climb a likelihood that has a gradient, in any number of parameters.

The likelihood is a callback, `(context, θ, gradient, terms) → log L`, which fills `gradient` and
`terms` unless they are empty. The climb takes place in unbounded coordinates s, on the model

    gain(d) = g·d − d·Hd/2.

H starts as the outer product of the terms' scores (Berndt, Hall, Hall and Hausman), which takes
the parameters' units and correlations out of the problem, and then follows BFGS.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from kernels.bounds import from_line, stretch
from kernels.cholesky import factor, solve
from kernels.fitting.layout import HIGH, LOW, Ascent
from kernels.fitting.priors import log_prior, log_prior_slope
from kernels.jit import Floats, by_address, entry, inlined, kernel, lean
from kernels.simd.arrays import dot, sum_of

# The climb ends when Newton's step would gain less.
_CONVERGED = 1e-5
# In a coordinate that is a logarithm. Further out lie plateaus from which no slope leads back.
_LONGEST_STEP = 1.5
# H is damped by this share of its diagonal. The most leaves only the gradient's direction.
_LEAST_DAMPING, _SOME_DAMPING, _MOST_DAMPING = 1e-12, 1e-6, 1e4
_SHORTENINGS = 12
# A difference should move the terms by this much in all: well above rounding, and still linear.
_PROBE, _PROBE_ROUNDS = 1e-4, 8
# The terms are added up in so many groups, which keeps the scores' covariance and bounds the room.
_GROUPS = 2048
# A climb within this drop of a known peak, both in fact and by its curvature, would end there.
_SAME_PEAK = 0.2

_call: Any = by_address()
_from_line, _stretch = inlined(from_line), inlined(stretch)


class _Objective(NamedTuple):
    address: int
    context: Any
    ascent: Ascent


@kernel
def _mixed(mixing: Floats, vector: Floats) -> Floats:
    if not len(mixing):
        return vector
    result = np.zeros(len(vector))
    for i in range(len(vector)):
        for j in range(len(vector)):
            result[i] += mixing[i, j] * vector[j]
    return result


@kernel
def _height(objective: _Objective, s: Floats, g: Floats, terms: Floats) -> float:
    """log L plus the log prior, or -∞; and its gradient by s, unless g is empty."""
    theta, free, table = objective.ascent.theta, objective.ascent.free, objective.ascent.table
    own = _mixed(objective.ascent.mixing, s)
    for at in range(len(s)):
        theta[free[at]] = _from_line(own[at], table[free[at], LOW], table[free[at], HIGH], math.exp)
    gradient = np.empty(len(theta) if len(g) else 0)
    value = _call(objective.address, (objective.context, theta, gradient, terms))
    value += log_prior(table, theta)
    check = value
    for at in range(len(g)):
        index = free[at]
        g[at] = gradient[index] + log_prior_slope(table, index, theta[index])
        g[at] *= _stretch(own[at], table[index, LOW], table[index, HIGH])
        check += g[at]
    own = _mixed(objective.ascent.mixing.T, g)
    for at in range(len(g)):
        g[at] = own[at]
    return value if math.isfinite(check) else -math.inf


@lean
def _is_bounded(ascent: Ascent, at: int) -> bool:
    row = ascent.free[at]
    return math.isfinite(ascent.table[row, LOW]) or math.isfinite(ascent.table[row, HIGH])


@kernel
def _scores(objective: _Objective, s: Floats) -> Floats:
    """Centred, over (coordinate, group), by forward differences whose steps find their own size."""
    count, none = objective.ascent.terms, np.empty(0)
    groups = min(count, _GROUPS)
    here, there, scores = np.empty(count), np.empty(count), np.empty((len(s), groups))
    _height(objective, s, none, here)
    for at in range(len(s)):
        origin, bounded = s[at], _is_bounded(objective.ascent, at)
        step = 1e-6 * (abs(origin) if origin != 0.0 and not bounded else 1.0)
        for _ in range(_PROBE_ROUNDS):
            s[at], row = origin + step, scores[at]
            possible = _height(objective, s, none, there) > -math.inf
            for group in range(groups):
                row[group] = 0.0
            for first in range(0, count if possible else 0, groups):
                for group in range(min(groups, count - first)):
                    row[group] += there[first + group] - here[first + group]
            size, mean, inverse = dot(row, row), sum_of(row) / groups, 1.0 / step
            for group in range(groups):
                row[group] = (row[group] - mean) * inverse
            ratio = min(_PROBE / math.sqrt(size), 1e4) if possible else -0.01
            if 0.01 < ratio < 1e3 or (bounded and ratio > 1.0):
                break
            step *= ratio
        s[at] = origin
    return scores


@kernel
def _information(objective: _Objective, s: Floats) -> Floats:
    """The scores' outer product. A prior adds about its curvature."""
    scores, H = _scores(objective, s), np.empty((len(s), len(s)))
    for i in range(len(s)):
        for j in range(i + 1):
            H[i, j] = H[j, i] = dot(scores[i], scores[j])
        if not H[i, i] > 0.0:
            H[i, i] = 1.0
    return H


@kernel
def _direction(ascent: Ascent, H: Floats, g: Floats, damping: float, d: Floats) -> float:
    """Set the damped Newton step, and return its slope g·d; NaN if there is none.

    A logarithm that would move too far is held back by itself, so that the others keep their pace.
    """
    ridge, L = np.empty(len(g)), np.empty(H.shape)
    for at in range(len(g)):
        ridge[at] = damping * H[at, at]
    for _ in range(_SHORTENINGS):
        for i in range(len(g)):
            for j in range(i):
                L[i, j] = H[i, j]
            L[i, i], d[i] = H[i, i] + ridge[i], g[i]
        if not factor(L, L):
            return math.nan
        solve(L, d)
        slope, longest = 0.0, 0.0
        for at in range(len(g)):
            slope += g[at] * d[at]
            longest = max(longest, abs(d[at]) if _is_bounded(ascent, at) else 0.0)
        if longest <= _LONGEST_STEP:
            return slope
        for at in range(len(g)):
            if _is_bounded(ascent, at) and abs(d[at]) > _LONGEST_STEP:
                ridge[at] = 2.0 * ridge[at] + 0.25 * slope / (longest * _LONGEST_STEP)
    for at in range(len(g)):
        d[at] *= _LONGEST_STEP / longest
    return slope * _LONGEST_STEP / longest


@kernel
def _update(H: Floats, d: Floats, g: Floats, new: Floats) -> None:
    """BFGS, for the step d that took the gradient from g to `new`. Powell's damping keeps H > 0."""
    Hd, y, dHd, dy = np.zeros(len(d)), np.empty(len(d)), 0.0, 0.0
    for i in range(len(d)):
        for j in range(len(d)):
            Hd[i] += H[i, j] * d[j]
        dHd, dy = dHd + d[i] * Hd[i], dy + d[i] * (g[i] - new[i])
    if not dHd > 0.0:
        return
    share = 1.0 if dy >= 0.2 * dHd else 0.8 * dHd / (dHd - dy)
    dy = share * dy + (1.0 - share) * dHd
    for i in range(len(d)):
        y[i] = share * (g[i] - new[i]) + (1.0 - share) * Hd[i]
    for i in range(len(d)):
        for j in range(len(d)):
            H[i, j] += y[i] * y[j] / dy - Hd[i] * Hd[j] / dHd


@lean
def _drop_from(peak: Floats, H: Floats, s: Floats) -> float:
    drop = 0.0 if len(peak) else math.inf
    for i in range(len(peak)):
        for j in range(len(peak)):
            drop += 0.5 * (s[i] - peak[i]) * H[i, j] * (s[j] - peak[j])
    return drop


@entry
def climb(
    address: int,
    context: Any,
    ascent: Ascent,
    s: Floats,
    H: Floats,
    known: Floats,
    known_H: Floats,
    known_height: float,
    steps: int,
) -> tuple[float, Floats]:
    """Move s uphill, in at most so many steps. Returns its height and H, which may be given empty.

    A climb that nears the `known` peak ends on it.
    """
    objective, size, none = _Objective(address, context, ascent), len(s), np.empty(0)
    g, new_g, d, new_s = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    value, damping, age = _height(objective, s, g, none), _LEAST_DAMPING, 0
    for _ in range(steps if value > -math.inf else 0):
        if not len(H):
            H, age = _information(objective, s), 0
        slope, share, new = _direction(ascent, H, g, damping, d), 1.0, -math.inf
        if slope < 2.0 * _CONVERGED and damping <= _SOME_DAMPING:
            break
        for _ in range(_SHORTENINGS if slope > 0.0 else 0):
            for at in range(size):
                new_s[at] = s[at] + share * d[at]
            new = _height(objective, new_s, new_g, none)
            if new > value:
                break
            # To the top of the parabola through both heights and the slope.
            share *= max(0.1, 0.5 * share * slope / (value + share * slope - new))
        if not new > value:
            if damping >= _MOST_DAMPING or slope < 2.0 * _CONVERGED:
                break
            damping, H = max(100.0 * damping, _SOME_DAMPING), H[:0] if age else H
            continue
        for at in range(size):
            d[at], s[at] = new_s[at] - s[at], new_s[at]
        _update(H, d, g, new_g)
        value, age, g, new_g = new, age + 1, new_g, g
        if share < 0.1:
            damping = min(max(30.0 * damping, _SOME_DAMPING), _MOST_DAMPING)
        elif share == 1.0:
            damping = max(0.1 * damping, _LEAST_DAMPING)
        is_level = known_height - _SAME_PEAK < value < known_height
        if is_level and _drop_from(known, known_H, s) < _SAME_PEAK:
            for at in range(size):
                s[at] = known[at]
            return known_height, known_H
        # What BFGS has learnt far from here misleads it.
        if age > 3 * size + 15:
            H = H[:0]
    return value, H if len(H) or value == -math.inf else _information(objective, s)


@entry
def heights(address: int, context: Any, ascent: Ascent, points: Floats, slopes: Floats) -> Floats:
    """At each row of coordinates. `slopes` has no columns, or gets the gradients."""
    objective, values = _Objective(address, context, ascent), np.empty(len(points))
    for row in range(len(points)):
        values[row] = _height(objective, points[row], slopes[row], np.empty(0))
    return values


@entry
def evaluate(address: int, context: Any, theta: Floats, gradient: Floats, terms: Floats) -> float:
    """The callback itself."""
    return _call(address, (context, theta, gradient, terms))
