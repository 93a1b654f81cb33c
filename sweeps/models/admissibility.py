"""Check numerically that a model is well defined, and stationary, at given parameters."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels import layout
from kernels.bounds import from_line

Floats = NDArray[np.float64]

_SPREAD = np.logspace(-12, 12, 2401)
# Parameters tried in the search for a stationary distribution.
_TRIALS = 600


def _spread_over(interval: tuple[float, float], sizes: Floats, signs: ArrayLike) -> Floats:
    """Points as far from an end as `sizes` say; with no end, as far from 0 on the signs' side."""
    line = sizes * np.asarray(signs) if all(map(math.isinf, interval)) else np.log(sizes)
    return np.asarray(from_line(line, *interval))


def find_flaw(sde: layout.Sde, params: Sequence[float]) -> str | None:
    """What is wrong and how to put it right, as the end of a sentence; None if nothing is."""
    from kernels.program import tabulate

    vector = np.array(params, dtype=float)
    domain = f"the domain ({sde.low:g}, {sde.high:g})"

    def evaluate(x: Floats) -> Floats:
        return tabulate(sde.program, vector, layout.COEFFICIENTS, x)[
            [layout.DRIFT, layout.DIFFUSION]
        ]

    x = np.unique(_spread_over((sde.low, sde.high), _SPREAD, [[-1], [0], [1]]))
    x = x[(x > sde.low) & (x < sde.high)]
    drift, diffusion = evaluate(x)
    # Far out, a formula may overflow or underflow without being wrong.
    moderate = np.flatnonzero(np.isfinite(drift) & np.isfinite(diffusion) & (diffusion != 0))
    inner = slice(moderate[0], moderate[-1] + 1) if len(moderate) else slice(None)
    undefined = np.isnan(drift + diffusion) & ((np.abs(x) < 100) & (np.abs(x) > 1e-6))
    if undefined.any() and not np.isinf(drift).any():
        where = x[undefined][np.argmin(np.abs(x[undefined]))]
        return f"is undefined at x = {where:.3g}, inside {domain}. Give a narrower domain."
    x, diffusion = x[inner], diffusion[inner]
    vanishing = (
        "has a diffusion that vanishes or is negative at x = {:.4g}, inside {}. "
        "Keep it positive there, or give a domain that ends where it vanishes."
    )
    if (diffusion <= 0).any():
        changes = np.flatnonzero(np.diff(diffusion > 0))
        return vanishing.format(x[changes[0] + 1] if len(changes) else x[len(x) // 2], domain)
    dips = (diffusion[1:-1] < 0.9 * np.maximum(diffusion[:-2], diffusion[2:])) & (
        diffusion[1:-1] <= np.minimum(diffusion[:-2], diffusion[2:])
    )
    for index in np.flatnonzero(dips)[:20]:
        low, high = x[index], x[index + 2]
        for _ in range(10):
            zoom = np.linspace(low, high, 65)
            values = evaluate(zoom)[1]
            lowest = int(np.clip(np.argmin(values), 1, 63))
            low, high = zoom[lowest - 1], zoom[lowest + 1]
        if values.min() < 1e-5 * diffusion[index]:
            return vanishing.format(zoom[lowest], domain)
    return None


def has_stationary_distribution(sde: layout.Sde, params: Sequence[float]) -> bool:
    """Whether the kernels find one, or an absorbing model's quasi-stationary one."""
    from kernels.stationary.scales import describe_stationary

    return len(describe_stationary(sde, np.array(params, dtype=float))[0].cells) > 0


def trial_parameters(
    bounds: Mapping[str, tuple[float, float]], fixed: Mapping[str, float]
) -> Iterator[tuple[float, ...]]:
    """Values within the bounds, from ever wider ranges."""
    rng = np.random.default_rng(0)
    # Fixed values may be in any unit, which the others then have to match.
    reach = max([0.0, *(abs(math.log10(abs(value))) for value in fixed.values() if value)])
    decades = np.linspace(0.5, 2.0 + 3.0 * reach, _TRIALS)
    trials = np.empty((_TRIALS, len(bounds)))
    for column, (name, interval) in zip(trials.T, bounds.items(), strict=True):
        sizes, signs = 10 ** (decades * rng.uniform(-1, 1, _TRIALS)), rng.choice([-1, 1], _TRIALS)
        column[:] = fixed.get(name, _spread_over(interval, sizes, signs))
    return map(tuple, trials.tolist())
