"""Derive from drift and diffusion all that the kernels need, and spot closed forms."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from kernels import layout
from sweeps.models.algebra import has_offsets, power_of, terms_in, tidy, with_signs
from sweeps.models.assembler import assemble
from sweeps.models.equation import Equation
from sweeps.models.formula import parse_formula

_REAL_LINE, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


class Symbolic(NamedTuple):
    """A model as sympy expressions, whose symbols know their signs."""

    x: Any
    parameters: tuple[Any, ...]
    drift: Any
    diffusion: Any


@lru_cache(maxsize=256)
def symbolic(model: Equation) -> Symbolic:
    """The model's formulas."""
    lows = {"x": model.domain[0], **{name: low for name, (low, _) in model.bounds.items()}}
    signed = {
        sympy.Symbol(name, real=True): sympy.Symbol(name, positive=True)
        if lows[name] >= 0
        else sympy.Symbol(name, real=True)
        for name in ("x", *model.parameters)
    }
    x, *parameters = signed.values()
    drift, diffusion = (
        with_signs(parse_formula(text, "formula")[0].xreplace(signed), x)
        for text in (model.drift, model.diffusion)
    )
    return Symbolic(x, tuple(parameters), drift, diffusion)


def derive(model: Equation) -> layout.Sde:
    """The model as the kernels take it. Call `Model.kernel_form` for a copy to compute with."""
    x, parameters, drift, diffusion = symbolic(model)
    # Multiplied out, a drift such as (x - m)³ would cancel to nothing where m is large.
    simple = (lambda each: each) if has_offsets(drift, x) else (lambda each: tidy(each, x))
    noise_slope = simple(diffusion.diff(x) / diffusion)
    density_slope = simple(2 * drift / diffusion**2 - 2 * noise_slope)
    b = simple(drift / diffusion - diffusion.diff(x) / 2)
    slope = simple(diffusion * b.diff(x))
    potential = simple((b**2 + slope) / 2)
    curvature = simple(diffusion * slope.diff(x))

    exponent, amplitude = _noise_power(diffusion, x, model)
    form, form_constants = _closed_form(drift, exponent, amplitude, x, model)
    law, law_constants = _closed_law(density_slope, x, model)
    regularity, kink = _kinks(drift, diffusion, x)
    power = sympy.nan if exponent is None else exponent
    constants = [*form_constants, *law_constants, power, regularity]
    derivatives = [b, slope, curvature, noise_slope, density_slope]
    sections = [constants, [drift, diffusion], [diffusion], [potential], derivatives, [kink]]
    return layout.Sde(
        assemble(x, parameters, sections, deep=layout.POTENTIAL_ONLY),
        *model.domain,
        form=form,
        law=law,
        power_noise=exponent is not None,
        absorbing=model.absorbing,
    )


def _noise_power(diffusion: Any, x: Any, model: Equation) -> tuple[Any, Any]:
    terms = terms_in(diffusion, x)
    if len(terms) == 1:
        ((shape, amplitude),) = terms.items()
        exponent = power_of(shape, x)
        if model.domain == _POSITIVE or (model.domain == _REAL_LINE and exponent == 0):
            return exponent, amplitude
    return None, None


def _closed_form(
    drift: Any, exponent: Any, amplitude: Any, x: Any, model: Equation
) -> tuple[int, list[Any]]:
    terms = terms_in(drift, x)
    inflow, growth = terms.pop(sympy.S.One, sympy.S.Zero), terms.pop(x, sympy.S.Zero)
    forms = {(0, _REAL_LINE): layout.LINEAR, (sympy.S.Half, _POSITIVE): layout.SQUARE_ROOT}
    form = forms.get((exponent, model.domain))
    if not terms and exponent == 1 and inflow == 0:
        return layout.GEOMETRIC, [sympy.S.Zero, sympy.nan, amplitude, growth - amplitude**2 / 2]
    if terms or form is None:
        return layout.NUMERICAL, [sympy.nan] * 4
    return form, [-growth, sympy.nan if growth == 0 else -inflow / growth, amplitude, inflow]


def _kinks(drift: Any, diffusion: Any, x: Any) -> tuple[Any, Any]:
    """How regular b is, and a function that changes its sign at each kink."""

    def arguments(expression: Any, *functions: Any) -> set[Any]:
        return {abs(each.args[0]) for each in expression.atoms(*functions) if each.has(x)}

    jumps = arguments(drift, sympy.sign) | arguments(diffusion, sympy.sign, sympy.Abs)
    kinks = jumps | arguments(drift, sympy.Abs)
    regularity = layout.JUMPS if jumps else layout.CORNERS if kinks else layout.SMOOTH
    signs = (
        sympy.sign(part.args[0])
        for each in kinks
        for part in sympy.Mul.make_args(each)
        if part.func == sympy.Abs
    )
    return sympy.Integer(regularity), sympy.Mul(*set(signs))


def _closed_law(density_slope: Any, x: Any, model: Equation) -> tuple[int, list[Any]]:
    terms = terms_in(density_slope, x)
    constant = terms.pop(sympy.S.One, sympy.S.Zero)
    if model.domain == _REAL_LINE and set(terms) == {x}:
        return layout.NORMAL, [-constant / terms[x], -1 / terms[x]]
    if model.domain == _POSITIVE and set(terms) <= {1 / x} and not model.absorbing:
        return layout.GAMMA, [terms.get(1 / x, 0) + 1, -constant]
    return layout.NUMERICAL, [sympy.nan] * 2
