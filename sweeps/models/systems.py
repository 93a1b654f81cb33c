"""What follows from formulas by variable, and whether given parameters make a process of them.

Nothing here imports sympy; `linearity` does the derivation.
"""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.linear.layout import Linear
from sweeps.checks import Floats, Interval
from sweeps.errors import InputError
from sweeps.models.programs import remembered, working_copy

# Random matrices with more free entries than this are too seldom stable for a search to tell.
_MOST_SEARCHED = 8


class Equations(NamedTuple):
    """A model's formulas, with an entry for each variable."""

    variables: tuple[str, ...]
    drifts: tuple[str, ...]
    diffusions: tuple[str, ...]
    domains: tuple[Interval, ...]
    correlation: tuple[tuple[str, str], ...]
    covariates: tuple[str, ...]
    parameters: tuple[str, ...]


class Forced(NamedTuple):
    """The entries of b that depend on time. Its programs take θ, then t, then the covariates."""

    variables: NDArray[np.int64]
    terms: Linear  # each entry, and then its derivatives
    corners: Linear  # the arguments of step and abs, at whose zeros an entry is not smooth
    degree: int  # between those, as polynomials in time; huge if they are none
    timing: tuple[str, ...]  # the parameters in those arguments
    shaping: tuple[str, ...]  # the others that stand inside a function of time
    periods: tuple[float, ...]  # those that the formulas state as numbers


class DerivedSystem(NamedTuple):
    """As plain values. A system is linear if its drift is affine in each x, or each log x."""

    linear: Linear | None
    forced: Forced | None
    logarithmic: NDArray[np.bool_]  # the variables that it is linear in the logarithm of
    nonlinearity: str  # what keeps it from being linear
    noise_parameters: tuple[str, ...]
    process_form: str
    noise_form: frozenset[str]


@lru_cache(maxsize=256)
def derived_system(equations: Equations) -> DerivedSystem:
    def derive() -> DerivedSystem:
        from sweeps.models.linearity import derive_system

        linear, forced, *rest = derive_system(equations)
        return DerivedSystem(linear, forced and Forced(*forced), *rest)

    derived: DerivedSystem = remembered(equations, derive)
    return derived


def linear_form(equations: Equations) -> Linear:
    """The system as the kernels take it, for this thread alone to use."""
    return _linear_form(equations, threading.get_ident())


@lru_cache(maxsize=256)
def _linear_form(equations: Equations, thread: int) -> Linear:
    derived = derived_system(equations)
    if derived.linear is None:
        raise InputError(
            f"The model is not linear: {derived.nonlinearity}. Several variables, memory, an "
            "exposure and a dependence on time need a drift that is linear in each x with constant "
            "noise, or in log x with noise proportional to x. Time may move only its constant term."
        )
    return derived.linear._replace(program=working_copy(derived.linear.program))


def matrices(equations: Equations, thetas: Floats) -> tuple[Floats, Floats, Floats]:
    """A, b and Σ of ds = (A s + b) dt + noise, for each row of θ."""
    from kernels.linear.likelihood import coefficients

    entries = coefficients(linear_form(equations), np.array(thetas, dtype=float, order="C"))
    return entries[:, 0, :, :-1], entries[:, 0, :, -1], entries[:, 1, :, :-1]


def eigenvalues(equations: Equations, thetas: Floats) -> NDArray[np.complex128]:
    """Those of A for each row of θ, the slowest to decay first; NaN where θ is not finite."""
    if len(thetas) == 1:  # A fit asks for those of its estimate several times.
        return _remembered_eigenvalues(equations, thetas.astype(float).tobytes()).copy()
    return _eigenvalues(equations, thetas)


@lru_cache(maxsize=16)
def _remembered_eigenvalues(equations: Equations, theta: bytes) -> NDArray[np.complex128]:
    return _eigenvalues(equations, np.frombuffer(theta)[None])


def _eigenvalues(equations: Equations, thetas: Floats) -> NDArray[np.complex128]:
    A = matrices(equations, thetas)[0]
    known = np.isfinite(A).all(axis=(1, 2))
    values = np.full(A.shape[:2], complex(np.nan, np.nan))
    values[known] = -np.sort(-np.linalg.eigvals(A[known]).astype(complex))
    # A zero that the formulas imply must not pass for a very slow decay.
    values.real[np.abs(values.real) <= 1e-14 * np.abs(values).max(axis=1, keepdims=True)] = 0.0
    return values


def correlation_flaw(matrix: Floats, names: Sequence[str]) -> str | None:
    """Why no noises have these correlations, as the end of a sentence; None if some do."""
    for size in range(2, len(matrix) + 1):
        if np.linalg.eigvalsh(matrix[:size, :size])[0] < -1e-12:
            return (
                f"has a correlation matrix that is not positive definite: no noises of "
                f"{', '.join(names[:size])} can be correlated like that. Choose correlations "
                "between -1 and 1 that are weaker, or that agree with each other."
            )
    return None


def find_system_flaw(equations: Equations, measured: int, params: Sequence[float]) -> str | None:
    """Likewise, why these parameters define no process. The first variables are `measured`."""
    A, b, Sigma = (each[0] for each in matrices(equations, np.array([params])))
    names, size = equations.variables, np.sqrt(np.diag(Sigma))
    if forced := derived_system(equations).forced:
        b[forced.variables] = 0.0
    for at in np.flatnonzero(~np.isfinite(A.sum(axis=1) + b + size)):
        return f"has an undefined formula for {names[at]}. Choose other parameters."
    reached = noisy = size > 0
    for _ in names:
        reached = reached | (A[:, reached] != 0).any(axis=1)
    for at in np.flatnonzero(~reached[:measured]):
        return f"lets no noise reach {names[at]}, which is measured. Give it a positive diffusion."
    correlation = Sigma[np.ix_(noisy, noisy)] / np.outer(size[noisy], size[noisy])
    return correlation_flaw(correlation, np.array(names)[noisy].tolist())


def find_instability(equations: Equations, params: Sequence[float]) -> str | None:
    """Likewise, why they give no stationary distribution."""
    growth = eigenvalues(equations, np.array([params]))[0, 0].real
    if growth < 0:
        return None
    return (
        f"has no stationary distribution: its drift matrix has an eigenvalue with the real part "
        f'{growth + 0.0:.3g}. Choose a drift that pulls back, use initial "conditional", or '
        "simulate from a given x0."
    )


def is_never_stable(equations: Equations, trials: Floats) -> bool:
    """Whether all of these random parameters say so: by a zero rate, or by being enough."""
    A = matrices(equations, trials)[0]
    rates = eigenvalues(equations, trials[:3])
    if (rates.real == 0).any(axis=1).all():
        return True
    if np.count_nonzero(A[0] != A[1]) > _MOST_SEARCHED:
        return False
    return not (eigenvalues(equations, trials)[:, 0].real < 0).any()
