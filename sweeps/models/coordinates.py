"""Unconstrained coordinates for a model's free parameters."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from kernels.bounds import from_line, to_line
from sweeps.models.formula import symbolic
from sweeps.models.model import Interval, Model
from sweeps.models.stationarity import Natural, natural_coordinates
from sweeps.models.structure import time_powers


class Coordinates(NamedTuple):
    """`decode` gives each free parameter from `symbols`; `encode` gives those from parameters."""

    symbols: list[Any]
    decode: dict[Any, Any]
    encode: list[Any]
    unscaled: list[bool]
    time_powers: dict[Any, Any]  # empty unless the first coordinate is a log rate


def choose_coordinates(
    model: Model, bounds: Mapping[Any, Interval], with_prior: set[Any]
) -> Coordinates:
    """Coordinates for the parameters in `bounds`."""
    x, _, drift, diffusion = symbolic(model)
    scalable = [
        each
        for each, interval in bounds.items()
        if each not in with_prior and all(end == 0 or math.isinf(end) for end in interval)
    ]
    powers = time_powers(drift, diffusion, x, scalable) or {}
    pivots = [each for each in powers if powers[each] and bounds[each] == (0, math.inf)]
    pivot = min(pivots, key=lambda each: not diffusion.has(each), default=None)
    powers = {} if pivot is None else powers
    result = Coordinates([], {}, [], [], powers)
    natural = natural_coordinates(model) if model.regulated else None
    if natural and natural.decode.keys() <= set(scalable):
        bounds = {each: bounds[each] for each in bounds if each not in natural.decode}
        for each, interval in bounds.items():
            _add(result, each, interval, sympy.S.One, sympy.S.One)
        return _prepend_natural(result, natural)
    if pivot is None:
        for each, interval in bounds.items():
            _add(result, each, interval, sympy.S.One, sympy.S.One)
        return result
    # The rate is B² at a typical x. Unlike the pivot, it stays put as the noise changes its shape.
    log_rate, rate = sympy.Dummy(real=True), diffusion**2
    if not diffusion.has(pivot):
        rate = pivot ** (1 / powers[pivot])
    result.symbols.append(log_rate)
    result.encode.append(sympy.log(rate))
    result.unscaled.append(False)
    result.decode[pivot] = sympy.S.One
    for each, interval in bounds.items():
        if each != pivot:
            power = powers.get(each, 0)
            if rate.has(each):
                _add(result, each, interval, sympy.S.One, pivot ** (power / powers[pivot]))
            else:
                _add(result, each, interval, sympy.exp(log_rate * power), rate**power)
    speed_up = sympy.exp(log_rate) / rate.xreplace(result.decode)
    for each in filter(rate.has, bounds):
        result.decode[each] *= speed_up ** powers.get(each, 0)
    return result


def _add(result: Coordinates, parameter: Any, interval: Interval, unit: Any, old_unit: Any) -> None:
    """Append a coordinate for parameter/unit, mapped from its interval onto the real line."""
    symbol = sympy.Dummy(real=True)
    result.symbols.append(symbol)
    result.decode[parameter] = unit * from_line(symbol, *interval, sympy.exp)
    result.encode.append(to_line(parameter / old_unit, *interval, sympy.log))
    result.unscaled.append(all(map(math.isinf, interval)))


def _prepend_natural(others: Coordinates, natural: Natural) -> Coordinates:
    symbols = [sympy.Dummy(real=True) for _ in natural.symbols]
    decoded = others.decode | dict(zip(natural.symbols, map(sympy.exp, symbols), strict=True))
    decode = {each: value.xreplace(decoded) for each, value in natural.decode.items()}
    encode = [sympy.log(each) for each in natural.encode]
    return Coordinates(
        symbols + others.symbols,
        decode | others.decode,
        encode + others.encode,
        [False] * len(symbols) + others.unscaled,
        others.time_powers,
    )
