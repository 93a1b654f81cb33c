"""The path-integral estimators: drift by weighted least squares, noise by quadratic variation.

The drift is A = f₀ + Σ cⱼ fⱼ(x) and the noise B² = Σ dⱼ hⱼ(x). A transition lasts a gap Δt, and
moves by Δx, or by Δy in y = ∫dx/B. The outputs of `problem.basis` are listed in `Plan`.
"""

import math

import numpy as np

from kernels.chart import from_chart, stretch
from kernels.fitting.problem import Problem
from kernels.jit import Floats, Ints, kernel, lean
from kernels.lamperti import distances, noise
from kernels.layout import COEFFICIENTS, DIFFUSION, DRIFT
from kernels.program import apply, bind, output, run
from kernels.quadrature import integral, nodes
from kernels.simd.arrays import dot, load_from
from kernels.simd.lanes import WIDTH, lane_numbers, load, sqrt, store, total, where_less

# How ∫ f/B² dx is evaluated. STATIONARY is Itô's lemma without its boundary terms: the drift
# that keeps the observed distribution stationary, which makes a safe start for a search.
SUMS, ITO, STATIONARY = range(3)
# Gauss rules along the path between the ends of a series, where fⱼ/B² is smooth.
_PANELS = 8
# Where a fixed term has a part in the noise: rounds of scaling the others, and how near is enough.
_ROUNDS, _MATCHED = 8, 0.01


@kernel
def solved(program: Ints, coefficients: Floats, params: Floats) -> Floats:
    """The parameters that give these coefficients, the others staying as they are."""
    inputs, result = np.empty(len(coefficients) + len(params)), np.empty(len(params))
    for index in range(len(inputs)):
        spare = index - len(coefficients)
        inputs[index] = coefficients[index] if spare < 0 else params[spare]
    apply(program, math.nan, inputs, result)
    return result


@kernel
def noise_ratio(problem: Problem, params: Floats, gaussian: bool) -> float:
    """Observed over expected variance: ΣΔy²/ΣΔt, or if `gaussian` the mean (Δx - AΔt)²/(B²Δt)."""
    sde, moves = problem.sde, problem.moves
    bind(sde.program, params)
    observed, expected = 0.0, 0.0
    for start in range(0, len(moves.x0), WIDTH * problem.stride):
        x0, x1 = load_from(moves.x0, start), load_from(moves.x1, start)
        gap = load_from(moves.gap, start)
        if gaussian:
            run(sde.program, COEFFICIENTS, x0)
            change = (x1 - x0 - output(sde.program, DRIFT) * gap) / output(sde.program, DIFFUSION)
            change, gap = change / sqrt(gap), gap / gap
        else:
            change = distances(sde, x0, x1)
        remaining = len(moves.x0) - start - 0.5
        observed += total(where_less(lane_numbers(), remaining, change * change, 0.0))
        expected += total(where_less(lane_numbers(), remaining, gap, 0.0))
    return observed / expected


@kernel
def rescaled_noise(problem: Problem, params: Floats, ratio: float) -> Floats:
    """The parameters with B² multiplied by `ratio`."""
    coefficients = noise_coefficients(problem, params)
    for term in range(len(coefficients)):
        coefficients[term] *= ratio
    return solved(problem.solve_noise, coefficients, params)


@kernel
def noise_coefficients(problem: Problem, params: Floats) -> Floats:
    """Each dⱼ."""
    bind(problem.basis, params)
    coefficients = np.empty(problem.noise_terms)
    for term in range(len(coefficients)):
        at = 1 + 2 * problem.drift_terms + problem.noise_terms + term
        coefficients[term] = total(output(problem.basis, at)) / WIDTH
    return coefficients


@kernel
def estimate_noise(problem: Problem, params: Floats) -> Floats:
    """The parameters with the noise estimated. Several terms get equal shares."""
    if problem.noise_terms == 0:
        return params
    bind(problem.basis, params)
    run(problem.basis, 1, load_from(problem.moves.x0, 0))
    shares = np.empty(problem.noise_terms)
    for term in range(len(shares)):
        shares[term] = 1.0 / total(abs(output(problem.basis, 1 + 2 * problem.drift_terms + term)))
    return matched_noise(problem, solved(problem.solve_noise, shares, params))


@kernel
def matched_noise(problem: Problem, params: Floats) -> Floats:
    """The parameters with the terms of the noise scaled, all alike, to the quadratic variation."""
    # One round is exact, unless a fixed term has a part in the noise.
    for _ in range(_ROUNDS if problem.noise_terms else 0):
        ratio = noise_ratio(problem, params, False)
        params = rescaled_noise(problem, params, ratio)
        if problem.closed or abs(ratio - 1.0) < _MATCHED:
            break
    return params


@lean
def _orthogonalise(rows: Floats, triangle: Floats) -> None:
    """Gram–Schmidt: the normal equations would square the condition of a narrow series."""
    for row in range(len(rows)):
        for earlier in range(min(row + 1, len(triangle))):
            overlap = dot(rows[earlier], rows[row])
            triangle[earlier, row] = norm = math.sqrt(overlap) if earlier == row else overlap
            for at in range(0, rows.shape[1], WIDTH):
                own, other = load(rows[row], at), load(rows[earlier], at)
                store(rows[row], at, own / norm if earlier == row else own - overlap * other)


@kernel
def _inverse_of(triangle: Floats) -> Floats:
    """Of the upper triangle in the first columns, by back substitution."""
    inverse = np.zeros((len(triangle), len(triangle)))
    for column in range(len(triangle)):
        for row in range(column, -1, -1):
            value = 1.0 if row == column else 0.0
            for later in range(row + 1, column + 1):
                value -= triangle[row, later] * inverse[later, column]
            inverse[row, column] = value / triangle[row, row]
    return inverse


@kernel
def _add_boundary_terms(problem: Problem, moments: Floats) -> None:
    """Add the primitive of each fⱼ/B² between the ends of every run of transitions."""
    sde, moves = problem.sde, problem.moves
    first = moves.s0[0]
    for index in range(len(moves.s0)):
        if index + 1 < len(moves.s0) and moves.s0[index + 1] == moves.s1[index]:
            continue
        half = 0.5 * (moves.s1[index] - first) / _PANELS
        for panel in range(_PANELS):
            x = from_chart(sde, nodes(first + (2 * panel + 1) * half, half))
            diffusion = noise(sde, x)
            run(problem.basis, 1, x)
            for term in range(len(moments)):
                integrand = (
                    output(problem.basis, 1 + term) / diffusion * (stretch(sde, x)[0] / diffusion)
                )
                moments[term] += half * integral(integrand)
        first = moves.s0[min(index + 1, len(moves.s0) - 1)]


@kernel
def estimate_drift(problem: Problem, params: Floats, rule: int) -> tuple[Floats, Floats]:
    """The c that minimises ∫(A² dt - 2A dx)/B² at the given noise, and T with covariance T Tᵀ.

    With rows fⱼ√Δt/B = RᵀQ, T = R⁻¹ and c = T(Q·target + Tᵀ·moments). Under SUMS the target holds
    Δx; under the other rules the moments hold ∫fⱼ/B² dx by Itô's lemma.
    """
    sde, moves, basis, terms = problem.sde, problem.moves, problem.basis, problem.drift_terms
    bind(sde.program, params)
    bind(basis, params)
    count, stride = len(moves.x0), problem.stride
    rows = np.empty((terms + 1, ((count - 1) // (WIDTH * stride) + 1) * WIDTH))
    moments = np.zeros(terms)
    for at in range(0, rows.shape[1], WIDTH):
        start = at * stride
        x0, gap = load_from(moves.x0, start), load_from(moves.gap, start)
        present = where_less(lane_numbers(), count - start - 0.5, 1.0, 0.0)
        weight = present * sqrt(gap) / noise(sde, x0)
        run(basis, 1, x0)
        velocity = (load_from(moves.x1, start) - x0) / gap * (1.0 if rule == SUMS else 0.0)
        store(rows[terms], at, (velocity - output(basis, 0)) * weight)
        for term in range(terms):
            store(rows[term], at, output(basis, 1 + term) * weight)
            if rule != SUMS:
                moments[term] -= 0.5 * total(present * gap * output(basis, 1 + terms + term))
    if rule == ITO:
        _add_boundary_terms(problem, moments)
    triangle = np.zeros((terms, terms + 1))
    _orthogonalise(rows, triangle)
    inverse, coefficients = _inverse_of(triangle), np.zeros(terms)
    for column in range(terms):
        projection = triangle[column, terms]
        for row in range(terms):
            projection += inverse[row, column] * moments[row]
        for row in range(terms):
            coefficients[row] += inverse[row, column] * projection
    return coefficients, inverse
