"""Check numerically that an own model is well defined, and stationary, at given parameters."""

import math
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels import layout
from kernels.bounds import from_line
from kernels.program import tabulate
from kernels.stationary.scales import describe_law
from sweeps.models.equation import Equation, Interval
from sweeps.models.kernel_form import kernel_form

Floats = NDArray[np.float64]

_SPREAD = np.logspace(-12, 12, 2401)
# Parameters tried in the search for a stationary law, and how many must have one. A single
# success may be rounding, at the very edge of having a law.
_TRIALS, _WITNESSES = 600, 3


def _spread_over(interval: Interval, sizes: Floats, signs: ArrayLike) -> Floats:
    """Points as far from an end as `sizes` say; with no end, as far from 0 on the signs' side."""
    line = sizes * np.asarray(signs) if all(map(math.isinf, interval)) else np.log(sizes)
    return np.asarray(from_line(line, *interval))


@lru_cache(maxsize=4096)
def find_flaw(model: Equation, params: tuple[float, ...]) -> str | None:
    """What is wrong and how to mend it, as the end of a sentence; None if nothing is."""
    sde, vector = kernel_form(model), np.array(params, dtype=float)
    domain = "the domain ({:g}, {:g})".format(*model.domain)

    def evaluate(x: Floats) -> Floats:
        return tabulate(sde.program, vector, layout.COEFFICIENTS, x)[
            [layout.DRIFT, layout.DIFFUSION]
        ]

    x = np.unique(_spread_over(model.domain, _SPREAD, [[-1], [0], [1]]))
    x = x[(x > model.domain[0]) & (x < model.domain[1])]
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


def _is_stationary(model: Equation, vector: ArrayLike) -> bool:
    return len(describe_law(kernel_form(model), np.array(vector, dtype=float))[0].cells) > 0


@lru_cache(maxsize=4096)
def find_escape(model: Equation, params: tuple[float, ...]) -> str | None:
    """That there is no stationary law, as the end of a sentence; None if there is one."""
    if _is_stationary(model, params):
        return None
    return (
        "has no stationary law on the domain ({:g}, {:g}): the process escapes, or is absorbed at "
        "an end. Choose parameters whose drift pulls it back, or simulate from a given x0."
    ).format(*model.domain)


@lru_cache(maxsize=256)
def is_never_stationary(model: Equation, fixed: tuple[tuple[str, float], ...]) -> bool:
    """Whether a search over the free parameters, in ever wider ranges, finds no stationary law."""
    rng, values = np.random.default_rng(0), dict(fixed)
    # Fixed values may be in any unit, which the others then have to match.
    reach = max([0.0, *(abs(math.log10(abs(value))) for value in values.values() if value)])
    decades = np.linspace(0.5, 2.0 + 3.0 * reach, _TRIALS)
    trials = np.empty((_TRIALS, len(model.parameters)))
    for column, name in zip(trials.T, model.parameters, strict=True):
        sizes, signs = 10 ** (decades * rng.uniform(-1, 1, _TRIALS)), rng.choice([-1, 1], _TRIALS)
        column[:] = values.get(name, _spread_over(model.bounds[name], sizes, signs))
    witnesses = (vector for vector in trials if _is_stationary(model, vector))
    return len(list(islice(witnesses, _WITNESSES))) < _WITNESSES
