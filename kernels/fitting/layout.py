"""What the fitting kernels are told. Importing this compiles nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PATH_INTEGRAL, BRIDGE, EXACT = range(3)
# Steps along a bridge per correlation time, unless the user sets the step.
STEPS_PER_TAU = 8.0
# With fewer transitions the likelihood may have several peaks.
SHORT = 40
NO_PRIOR, NORMAL_PRIOR, LOGNORMAL_PRIOR, GAMMA_PRIOR, UNIFORM_PRIOR = range(5)
# Whether estimates must have a stationary distribution, may have one, or never do.
ALWAYS_STATIONARY, MAYBE_STATIONARY, NEVER_STATIONARY = range(3)
# Columns of `Plan.table`, which has a row per parameter.
START, LOW, HIGH, TIME_POWER, ROLE, GIVEN, PRIOR, PRIOR_FIRST, PRIOR_SECOND = range(9)
# Roles: how a start is found. GIVEN says whether the user gave one.
FIXED, SOLVED, EXPONENT, GUESSED = range(4)
# Columns of the results, which are followed by estimates, errors and finite estimates.
STATUS, LOGLIK, LOGLIK_ERROR, LOG_PRIOR, POINTS, ESTIMATES = range(6)


class Plan(NamedTuple):
    """How to fit one model with some parameters fixed. The first five fields are programs.

    The drift is f₀ + Σ cⱼ fⱼ(x) and the squared diffusion is Σ dⱼ hⱼ(x), as far as they are linear.
    `basis` ends with the powers of x and of time in each parameter's unit.
    """

    basis: NDArray[np.int64]  # params → f₀, each fⱼ, each B²(fⱼ/B²)', each hⱼ, each dⱼ
    solve_drift: NDArray[np.int64]  # c, params → params
    solve_noise: NDArray[np.int64]  # d, params → params
    decode: NDArray[np.int64]  # unconstrained coordinates, a typical x → params
    encode: NDArray[np.int64]  # params, a typical x → coordinates
    table: NDArray[np.float64]
    unscaled: NDArray[np.bool_]  # coordinates with a unit, which the data must give a scale
    drift_terms: int
    noise_terms: int
    closed: bool  # the linear terms determine every free parameter
    has_rate: bool  # coordinate 0 is the log of a rate that keeps the stationary density


class Climb(NamedTuple):
    """One ascent of a likelihood with observation error. A free σ is its last coordinate."""

    sigma: float  # where σ starts
    low: float  # its bounds, which are equal if it is fixed
    high: float
    held: int  # 1 holds the rate
    # The climb is abandoned below `plateau`, once σ is under `small_sigma` or the log rate has
    # risen by `headroom`: it is then heading for a limit that is known already.
    plateau: float
    small_sigma: float
    headroom: float


class Ascent(NamedTuple):
    """What `quasi_newton` varies. `theta` has the fixed values, and is room for the others."""

    theta: NDArray[np.float64]
    free: NDArray[np.int64]
    table: NDArray[np.float64]  # LOW, HIGH and the prior of each parameter, as in `Plan.table`
    mixing: NDArray[np.float64]  # from s to each parameter's own coordinate; empty if they are one
    terms: int  # how many the likelihood has


class Options(NamedTuple):
    """The likelihood and its options."""

    kind: int
    stationary_start: bool
    ito: bool
    gaussian_noise: bool
    refine: bool
    ou_reference: bool
    paths: int
    step: float  # NaN: tied to the correlation time
    stationarity: int = ALWAYS_STATIONARY
