"""The priors in a table like `Plan.table`: their log density, and its slope."""

import math

from kernels.fitting import layout
from kernels.jit import Floats, lean


@lean
def log_prior(table: Floats, params: Floats) -> float:
    result = 0.0
    for index in range(len(params)):
        kind, value = table[index, layout.PRIOR], params[index]
        first, second = table[index, layout.PRIOR_FIRST], table[index, layout.PRIOR_SECOND]
        if kind in (layout.NORMAL_PRIOR, layout.LOGNORMAL_PRIOR):
            if kind == layout.LOGNORMAL_PRIOR:
                value, first = math.log(value), math.log(first)
                result -= value
            result -= 0.5 * ((value - first) / second) ** 2 + math.log(
                math.sqrt(2 * math.pi) * second
            )
        elif kind == layout.GAMMA_PRIOR:
            result += first * math.log(second * value) - second * value
            result -= math.log(value) + math.lgamma(first)
        elif kind == layout.UNIFORM_PRIOR:
            result -= math.log(second - first)
    return result


@lean
def log_prior_slope(table: Floats, index: int, value: float) -> float:
    kind = table[index, layout.PRIOR]
    first, second = table[index, layout.PRIOR_FIRST], table[index, layout.PRIOR_SECOND]
    if kind == layout.NORMAL_PRIOR:
        return (first - value) / second**2
    if kind == layout.LOGNORMAL_PRIOR:
        return (math.log(first / value) / second**2 - 1.0) / value
    return (first - 1.0) / value - second if kind == layout.GAMMA_PRIOR else 0.0
