"""Translate sympy expressions into a program for the kernels (see `kernels.opcodes`)."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from kernels.opcodes import (
    CACHE_LINE,
    DEPTH,
    INSTRUCTION,
    SECTIONS_AT,
    WIDTH,
    Op,
)
from sweeps.models.formula import Step

_UNARY = {
    sympy.exp: Op.EXP,
    sympy.log: Op.LOG,
    sympy.Abs: Op.ABS,
    sympy.sign: Op.SIGN,
    sympy.sin: Op.SIN,
    sympy.cos: Op.COS,
}


def assemble(
    x: Any, scalars: Sequence[Any], sections: Sequence[Sequence[Any]], deep: int | None = None
) -> NDArray[np.int64]:
    """A program whose outputs are the expressions of each section in turn.

    The first section must not depend on `x`. Section `deep` gets deep registers.
    """
    assembler = _Assembler(x, scalars)
    outputs = []
    for index, expressions in enumerate(sections):
        if index:
            assembler.begin_section()
        outputs += [assembler.emit(sympy.sympify(each, strict=True)) for each in expressions]
    return assembler.link(outputs, deep)


class _Assembler:
    def __init__(self, x: Any, scalars: Sequence[Any]) -> None:
        self.x = x
        self.inputs = {symbol: index for index, symbol in enumerate([x, *scalars])}
        self.values = [np.nan] * len(self.inputs)
        self.constants: dict[float, int] = {}
        self.varying = {0}
        self.code: list[list[tuple[int, ...]]] = [[]]
        self.known: dict[tuple[int, ...], int] = {}
        # Derivatives repeat their parts so often that a nested formula would otherwise never end.
        self.emitted: dict[Any, int] = {}

    def begin_section(self) -> None:
        self.code.append([])
        self.known = {key: at for key, at in self.known.items() if at not in self.varying}
        self.emitted = {key: at for key, at in self.emitted.items() if at not in self.varying}

    def link(self, outputs: list[int], deep: int | None) -> NDArray[np.int64]:
        outputs_at = SECTIONS_AT + len(self.code) + 1
        starts = np.cumsum([outputs_at + len(outputs), *(INSTRUCTION * len(c) for c in self.code)])
        base = -(-int(starts[-1]) // CACHE_LINE) * CACHE_LINE
        last = [0, *([] if deep is None else (instruction[1] for instruction in self.code[deep]))]
        first = [register for register in range(len(self.values)) if register not in last]
        sizes = [WIDTH] * len(first) + [WIDTH * (1 if deep is None else 1 + DEPTH)] * len(last)
        position = dict(zip(first + last, base + np.cumsum([0, *sizes[:-1]]), strict=True))
        words = [base, position[0], outputs_at, len(outputs), *starts, *map(position.get, outputs)]
        for op, *registers in (instruction for section in self.code for instruction in section):
            words += [op, *map(position.get, registers)]
        header = np.pad(np.array(words, np.int64), (0, base - len(words)))
        contents = np.repeat([self.values[register] for register in first + last], sizes)
        return np.concatenate([header, contents.view(np.int64)])

    def emit(self, expression: Any) -> int:
        """The register that holds the expression."""
        if expression not in self.emitted:
            self.emitted[expression] = self._translate(expression)
        return self.emitted[expression]

    def _translate(self, expression: Any) -> int:
        if expression in self.inputs:
            return self.inputs[expression]
        if expression.is_number:
            return self._constant(float(expression) if expression.is_extended_real else np.nan)
        if expression.is_Add:
            return self._sum(expression)
        if expression.is_Mul:
            return self._product(expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        if expression.func in _UNARY:
            return self._operation(_UNARY[expression.func], self.emit(expression.args[0]))
        if expression.func == Step:  # The instruction for the sign gives 1 at 0.
            half, sign = (
                self._constant(0.5),
                self._operation(Op.SIGN, self.emit(expression.args[0])),
            )
            return self._operation(Op.FMA, sign, half, half)
        if expression.func == sympy.DiracDelta:
            return self._constant(0.0)
        if expression.func == sympy.tanh:
            return self.emit(1 - 2 / (sympy.exp(2 * expression.args[0]) + 1))
        if expression.func in (sympy.sinh, sympy.cosh):
            return self.emit(expression.rewrite(sympy.exp))
        raise NotImplementedError(f"no instruction computes {expression.func}")

    def _constant(self, value: float) -> int:
        if value not in self.constants:
            self.constants[value] = len(self.values)
            self.values.append(value)
        return self.constants[value]

    def _operation(self, op: Op, *operands: int) -> int:
        key = (op, *operands, *[0] * (3 - len(operands)))
        if key not in self.known:
            self.known[key] = register = len(self.values)
            self.values.append(np.nan)
            if self.varying.intersection(operands):
                self.varying.add(register)
            self.code[-1 if register in self.varying else 0].append((op, register, *key[1:]))
        return self.known[key]

    def _split(self, expression: Any) -> tuple[Any, Any]:
        """The part free of x, which is computed only once, and the rest."""
        if expression.has(self.x):
            return expression.as_independent(self.x, as_Add=expression.is_Add)
        return expression.func.identity, expression

    def _sum(self, expression: Any) -> int:
        constant, rest = self._split(expression)
        by_shape: dict[Any, Any] = {}
        for term in sympy.Add.make_args(rest):
            factor, shape = self._split(term) if term.is_Mul else (sympy.S.One, term)
            by_shape[shape] = by_shape.get(shape, 0) + factor
        if set(by_shape) == {self.x ** (n + 1) for n in range(len(by_shape))}:
            return self._horner(
                [constant, *(by_shape[self.x**n] for n in range(1, len(by_shape) + 1))]
            )
        result = None if constant == 0 else self.emit(constant)
        for shape, factor in by_shape.items():
            operands = [self.emit(shape)] + ([] if factor == 1 else [self.emit(factor)])
            if result is None:
                result = self._multiply(operands)
            else:
                result = self._operation(Op.ADD if factor == 1 else Op.FMA, *operands, result)
        assert result is not None
        return result

    def _horner(self, coefficients: list[Any]) -> int:
        registers = [self.emit(each) for each in reversed(coefficients)]
        return reduce(lambda a, b: self._operation(Op.FMA, a, self.inputs[self.x], b), registers)

    def _multiply(self, registers: list[int]) -> int:
        return reduce(lambda a, b: self._operation(Op.MUL, a, b), registers)

    def _product(self, expression: Any) -> int:
        constant, rest = self._split(expression)
        above = [] if constant == 1 else [self.emit(constant)]
        below = []
        for factor in sympy.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
            else:
                above.append(self.emit(factor))
        result = self._multiply(above or [self._constant(1.0)])
        return self._operation(Op.DIV, result, self._multiply(below)) if below else result

    def _power(self, base: Any, exponent: Any) -> int:
        register = self.emit(base)
        whole, rest = exponent.as_coeff_Add()
        factor, shape = rest.as_coeff_Mul()
        if rest != 0 and whole != 0 and whole.is_Integer:
            # Powers that differ by whole numbers, or by a small factor, then share one exp.
            return self._multiply([self._power(base, whole), self._power(base, rest)])
        if rest != 0 and whole == 0 and factor in (-2, -1, 2):
            shared = self._multiply([self._power(base, shape)] * abs(int(factor)))
            return shared if factor > 0 else self._operation(Op.DIV, self._constant(1.0), shared)
        if not (exponent.is_Rational and exponent.q <= 2):
            logarithm = self._operation(Op.LOG, register)
            return self._operation(Op.EXP, self._multiply([logarithm, self.emit(exponent)]))
        if exponent < 0:
            return self._operation(Op.DIV, self._constant(1.0), self._power(base, -exponent))
        factors = [register] * int(exponent)
        if not exponent.is_Integer:
            factors.append(self._operation(Op.SQRT, register))
        return self._multiply(factors)
