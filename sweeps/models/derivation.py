"""Derive from drift and diffusion all that the kernels need, and spot closed forms."""

from typing import Any

import sympy

from kernels import layout
from sweeps.models import stationarity
from sweeps.models.algebra import normal_form, terms_in, tidier
from sweeps.models.assembler import assemble
from sweeps.models.formula import POSITIVE, REAL_LINE, Formulas, symbolic
from sweeps.models.programs import Derived


def derive(model: Formulas) -> Derived:
    """All that is asked of a model, except how to fit it."""
    x, parameters, drift, diffusion = symbolic(model)
    variance, requirements = normal_form(diffusion**2), stationarity.requirements(model)
    unnamed = dict.fromkeys(parameters, sympy.Symbol("p", positive=True))
    return Derived(
        _kernel_form(model),
        stationarity.is_regulated(model),
        _is_gaussian_in_chart(model),
        noise_parameters=tuple(each.name for each in parameters if diffusion.has(each)),
        process_form=str((normal_form(drift), variance)),
        noise_form=frozenset(str(each.xreplace(unnamed)) for each in sympy.Add.make_args(variance)),
        always_defined=bool(diffusion.is_positive and drift.is_real),
        requirements=None if requirements is None else tuple(map(str, requirements)),
        requirement_program=assemble(x, parameters, [[], requirements or []]),
    )


def _kernel_form(model: Formulas) -> layout.Sde:
    x, parameters, drift, diffusion = symbolic(model)
    simple = tidier(drift, x)
    noise_slope = simple(diffusion.diff(x) / diffusion)
    b = simple(drift / diffusion - diffusion.diff(x) / 2)
    slope = simple(diffusion * b.diff(x))
    potential = simple((b**2 + slope) / 2)
    curvature = simple(diffusion * slope.diff(x))

    exponent, amplitude = stationarity.noise_power(model)
    form, form_constants = _closed_form(drift, exponent, amplitude, x, model)
    family, family_constants = stationarity.closed_distribution(model)
    regularity, kink = _kinks(drift, diffusion, x)
    power = sympy.nan if exponent is None else exponent
    constants = [*form_constants, *family_constants, power, regularity]
    derivatives = [b, slope, curvature, noise_slope, stationarity.density_slope(model)]
    sections = [constants, [drift, diffusion], [diffusion], [potential], derivatives, [kink]]
    return layout.Sde(
        assemble(x, parameters, sections, deep=layout.POTENTIAL_ONLY),
        *model.domain,
        form=form,
        distribution=family,
        power_noise=exponent is not None,
        absorbing=stationarity.is_absorbing(model),
    )


def _closed_form(
    drift: Any, exponent: Any, amplitude: Any, x: Any, model: Formulas
) -> tuple[int, list[Any]]:
    terms = terms_in(drift, x)
    inflow, growth = terms.pop(sympy.S.One, sympy.S.Zero), terms.pop(x, sympy.S.Zero)
    forms = {(0, REAL_LINE): layout.LINEAR, (sympy.S.Half, POSITIVE): layout.SQUARE_ROOT}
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


def _is_gaussian_in_chart(model: Formulas) -> bool:
    """Whether s = x, or s = log x, has a constant noise and a drift that is linear in s."""
    x, _, drift, diffusion = symbolic(model)
    stretch = x if model.domain[0] == 0 else sympy.S.One
    # With a constant noise, Itô's term in the drift of log x is a constant too.
    slope = stretch * (drift / stretch).diff(x)
    return all(set(terms_in(each, x)) <= {sympy.S.One} for each in (diffusion / stretch, slope))
