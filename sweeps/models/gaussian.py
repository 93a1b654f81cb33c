"""Recognise a model that is a Gaussian process in x, or in log x on the positive numbers."""

import sympy

from sweeps.models.derivation import symbolic
from sweeps.models.model import Model


def is_gaussian_in_chart(model: Model) -> bool:
    """Whether s = x, or s = log x, has a constant noise and a drift that is linear in s."""
    x, _, drift, diffusion = symbolic(model)
    stretch = x if model.domain[0] == 0 else sympy.S.One
    # With a constant noise, Itô's term in the drift of log x is a constant too.
    slope = stretch * sympy.expand(drift / stretch).diff(x)
    return not any(sympy.expand(each).has(x) for each in (diffusion / stretch, slope))
