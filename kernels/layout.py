"""What the kernels are told of a model dX = A dt + B dW. Importing this compiles nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Sections of a model's program.
COEFFICIENTS, NOISE_ONLY, POTENTIAL_ONLY, DERIVATIVES, KINKS = range(1, 6)

# Its outputs. With b = A/B - B'/2 the drift of y = ∫dx/B, the potential is V = (b² + db/dy)/2.
(
    RATE,  # k, mu and D of a closed form
    LEVEL,
    AMPLITUDE,
    INFLOW,  # its drift at x = 0, which is all of it if k is 0; for GEOMETRIC, that of log x
    STATIONARY_FIRST,  # mean and variance of a normal density, or shape and rate of a gamma
    STATIONARY_SECOND,
    EXPONENT,  # of x in B, if B is a power
    REGULARITY,  # SMOOTH, CORNERS or JUMPS
    DRIFT,  # COEFFICIENTS
    DIFFUSION,
    NOISE,  # NOISE_ONLY: B again
    POTENTIAL,  # POTENTIAL_ONLY
    LAMPERTI_DRIFT,  # DERIVATIVES: b, its two derivatives in y, B'/B, and (log ρ)'
    LAMPERTI_SLOPE,
    LAMPERTI_CURVATURE,
    NOISE_SLOPE,
    DENSITY_SLOPE,
    KINK,  # KINKS: changes its sign wherever the argument of an `abs` does
) = range(18)

# What b has at those kinks.
SMOOTH, CORNERS, JUMPS = range(3)

# Propagators and stationary distributions: to be found numerically, or known in closed form.
NUMERICAL = 0
LINEAR, SQUARE_ROOT, GEOMETRIC = 1, 2, 3
NORMAL, GAMMA = 1, 2


class Sde(NamedTuple):
    """A model. Kernels write to the program's registers, so each thread needs its own copy."""

    program: NDArray[np.int64]
    low: float
    high: float
    form: int
    distribution: int
    power_noise: bool
    absorbing: bool


class Settings(NamedTuple):
    """Options of one evaluation of a density."""

    floor: float  # a sum of log densities below this need not be accurate
    paths: int
    step: float
    horizon: float  # bridges are cut at this duration
    ou_reference: bool
    seed: np.uint64
    resume: bool = False  # the results are those of the same call with a higher floor


# Rows of a density's results.
LOG_DENSITY, ERROR, SAMPLE_SIZE = range(3)
# The promised error of a deterministic log density, over max(1, |log ρ|).
TOLERANCE = 1e-5
