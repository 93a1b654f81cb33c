"""What a model's formulas and bounds say of its stationary distribution."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from kernels import layout
from sweeps.models.algebra import power_of, terms_in, tidier
from sweeps.models.formula import POSITIVE, REAL_LINE, Formulas, symbolic
from sweeps.models.structure import solve


class Natural(NamedTuple):
    """Scale-free coordinates in which every positive value has a stationary distribution."""

    symbols: tuple[Any, ...]  # a rate of about 1/τ, the stationary mean, and 1/shape
    decode: dict[Any, Any]  # three parameters from those
    encode: tuple[Any, ...]


def noise_power(model: Formulas) -> tuple[Any, Any]:
    """The exponent and the amplitude, if the diffusion is a power of x; else None for both."""
    x, _, _, diffusion = symbolic(model)
    terms = terms_in(diffusion, x)
    if len(terms) == 1:
        ((shape, amplitude),) = terms.items()
        exponent = power_of(shape, x)
        if model.domain == POSITIVE or (model.domain == REAL_LINE and exponent == 0):
            return exponent, amplitude
    return None, None


@lru_cache(maxsize=256)
def density_slope(model: Formulas) -> Any:
    """(log ρ)′ = 2A/B² − 2B′/B."""
    x, _, drift, diffusion = symbolic(model)
    simple = tidier(drift, x)
    return simple(2 * drift / diffusion**2 - 2 * simple(diffusion.diff(x) / diffusion))


def closed_distribution(model: Formulas) -> tuple[int, list[Any]]:
    """Normal with its mean and variance, gamma with its shape and rate, or else numerical."""
    x = symbolic(model).x
    terms = terms_in(density_slope(model), x)
    constant = terms.pop(sympy.S.One, sympy.S.Zero)
    if model.domain == REAL_LINE and set(terms) == {x}:
        return layout.NORMAL, [-constant / terms[x], -1 / terms[x]]
    if model.domain == POSITIVE and set(terms) <= {1 / x} and not is_absorbing(model):
        return layout.GAMMA, [terms.get(1 / x, sympy.S.Zero) + 1, -constant]
    return layout.NUMERICAL, [sympy.nan] * 2


def is_absorbing(model: Formulas) -> bool:
    """Whether 0 absorbs a process that may first settle into a quasi-stationary distribution."""
    return _survival_requirements(model) is not None


@lru_cache(maxsize=256)
def _survival_requirements(model: Formulas) -> list[Any] | None:
    """That a population grows when small and shrinks when large; None if it is not absorbing.

    The kernels need B² to go as x near 0, and a single peak. So the growth 2A/x − (B²/x)′, which
    has the sign of the slope of the density of log x, must be (a + b·f(x))/g(x), where f rises.
    """
    x, _, drift, diffusion = symbolic(model)
    noise = terms_in(diffusion**2, x)
    if model.domain != POSITIVE or set(noise) - {x**2} != {x}:
        return None
    above, below = sympy.together(2 * drift / x - noise.get(x**2, 0)).as_numer_denom()
    factor, g = sympy.factor_terms(below).as_independent(x, as_Add=False)
    terms = terms_in(above / factor, x)
    a = terms.pop(sympy.S.One, sympy.S.Zero)
    if len(terms) != 1 or not (g.is_positive and g.subs(x, 0).is_positive):
        return None
    ((f, b),) = terms.items()
    # A pull that fades, or that is bounded beside environmental noise, leaves a heavy tail.
    confines = g == 1 or (set(terms_in(g, x)) <= {sympy.S.One, f} and x**2 not in noise)
    with suppress(NotImplementedError):  # A limit may depend on the parameters.
        if confines and f.diff(x).is_positive and sympy.limit(f, x, sympy.oo) == sympy.oo:
            least = sympy.limit(f, x, 0)
            required = [-b if least.is_infinite else a + b * least, -b]
            return None if any(each.is_nonpositive for each in required) else required
    return None


def requirements(model: Formulas) -> list[Any] | None:
    """What must be positive for a stationary distribution, less what the bounds see to.

    None if that is not known in closed form.
    """
    family, constants = closed_distribution(model)
    if model.domain == REAL_LINE and not density_slope(model).has(symbolic(model).x):
        return [sympy.S.Zero]
    closed = {layout.NORMAL: constants[1:], layout.GAMMA: constants}
    required = closed.get(family) or _survival_requirements(model)
    if required is None:
        return None
    left = []
    for each in required:
        factors = sympy.Mul.make_args(sympy.factor_terms(sympy.Mul(*each.as_numer_denom())))
        left.append(sympy.Mul(*(factor for factor in factors if not factor.is_positive)))
    if any(each.is_nonpositive for each in left):
        return [sympy.S.Zero]
    return [each for each in dict.fromkeys(left) if each != 1]


def natural_coordinates(model: Formulas) -> Natural | None:
    """Those of k·x^θ·(mu − x) with D·x^((θ + 1)/2), however that is written.

    None for any other model, and if they would lead out of the bounds.
    """
    (family, (shape, inverse_scale)), (exponent, D) = closed_distribution(model), noise_power(model)
    if family != layout.GAMMA or exponent is None or inverse_scale == 0:
        return None
    theta = 2 * exponent - 1
    k = sympy.cancel(inverse_scale * D**2 / 2)
    mu = sympy.cancel((shape + theta) / inverse_scale)
    rate, mean, spread = symbols = sympy.symbols("rate mean spread", real=True, cls=sympy.Dummy)
    values = {
        sympy.Dummy(real=True): value
        for value in (
            mean * (1 + theta * spread),
            rate / mean**theta,
            sympy.sqrt(2 * rate * spread * mean ** (1 - theta)),
        )
    }
    unknowns = [each for each in symbolic(model).parameters if not theta.has(each)]
    solution = solve([own - each for own, each in zip((mu, k, D), values, strict=True)], unknowns)
    if solution is None:
        return None
    decode = {each: value.xreplace(values) for each, value in solution.items()}
    positive = {each: sympy.Dummy(positive=True) for each in symbols}
    for each, value in decode.items():
        low, high = model.bounds[each.name]
        if high < math.inf or (
            low > -math.inf and not (low <= 0 and value.xreplace(positive).is_positive)
        ):
            return None
    level = mu - theta * D**2 / (2 * k)
    return Natural(symbols, decode, (k * level**theta, level, 1 / (2 * k * mu / D**2 - theta)))


def is_regulated(model: Formulas) -> bool:
    """Whether the bounds confine the model to stationary distributions, as far as bounds can.

    They may leave a requirement that ties parameters together, if natural coordinates meet it.
    """
    left, size = requirements(model), sympy.Dummy(positive=True)
    if not left or natural_coordinates(model) is None:
        return left == []
    return not any(
        required.subs(each, sign * size).is_nonpositive
        for required in left
        for each in required.free_symbols
        for sign in ((1,) if each.is_positive else (1, -1))
    )
