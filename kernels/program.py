"""Evaluate a program (see `opcodes`) on sixteen values of x at a time."""

import math

import numpy as np

from kernels.jit import Floats, Ints, entry, inlined, lean
from kernels.opcodes import INSTRUCTION, OUTPUT_COUNT, OUTPUTS_AT, SCALARS_AT, SECTIONS_AT, X_AT, Op
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import cos_sin, exp, log
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, load, sqrt, store, where_less, word

Program = Ints


@inlined
def _operate(op: int, a: Lanes, b: Lanes) -> Lanes:
    if op == Op.ADD:
        return a + b
    if op == Op.DIV:
        return a / b
    if op == Op.SQRT:
        return sqrt(a)
    if op == Op.EXP:
        return exp(a)
    if op == Op.LOG:
        return log(a)
    if op == Op.ABS:
        return abs(a)
    if op == Op.SIGN:
        return where_less(a, 0.0, -1.0, 1.0)
    cosine, sine = cos_sin(a * (0.5 / math.pi))
    return sine if op == Op.SIN else cosine


@lean
def _interpret(program: Program, section: int, first: int, last: int) -> None:
    """Run a section on the vectors from `first` to `last` of its registers."""
    at, end = word(program, SECTIONS_AT + section), word(program, SECTIONS_AT + section + 1)
    deep = word(program, X_AT)
    while at < end:
        op, result = word(program, at), word(program, at + 1)
        a, b, c = word(program, at + 2), word(program, at + 3), word(program, at + 4)
        # A mask makes a shallow register give the same vector every time.
        a_mask, b_mask, c_mask = -(a >= deep), -(b >= deep), -(c >= deep)
        offsets = range(WIDTH * first, WIDTH * last + 1, WIDTH)
        if op == Op.FMA:
            for offset in offsets:
                product = load(program, a + (offset & a_mask)) * load(
                    program, b + (offset & b_mask)
                )
                store(program, result + offset, product + load(program, c + (offset & c_mask)))
        elif op == Op.MUL:
            for offset in offsets:
                product = load(program, a + (offset & a_mask)) * load(
                    program, b + (offset & b_mask)
                )
                store(program, result + offset, product)
        else:
            for offset in offsets:
                operands = (
                    load(program, a + (offset & a_mask)),
                    load(program, b + (offset & b_mask)),
                )
                store(program, result + offset, _operate(op, *operands))
        at += INSTRUCTION


@lean
def bind(program: Program, scalars: Floats) -> None:
    """Set the scalar inputs and compute all that depends on them alone."""
    for index in range(len(scalars)):
        store(program, program[SCALARS_AT] + WIDTH * index, broadcast(scalars[index]))
    _interpret(program, np.int64(0), np.int64(0), np.int64(0))


@lean
def bind_lanes(program: Program, scalars: Floats, inputs: Floats, start: int) -> None:
    """The same with further inputs that differ by lane: the columns of `inputs` from `start` on."""
    for index in range(len(inputs)):
        at = program[SCALARS_AT] + WIDTH * (len(scalars) + index)
        store(program, at, load_from(inputs[index], start))
    bind(program, scalars)


@inlined
def run(program: Program, section: int, x: Lanes) -> None:
    """Compute a section's outputs at x."""
    store(program, program[X_AT], x)
    _interpret(program, np.int64(section), np.int64(0), np.int64(0))


@inlined
def output(program: Program, index: int) -> Lanes:
    """An output, as the latest `bind` or `run` left it."""
    return load(program, word(program, program[OUTPUTS_AT] + index))


@inlined
def stage(program: Program, slot: int, x: Lanes) -> None:
    """Put x in one of the `DEPTH` slots for `run_staged`. `run` leaves them alone."""
    store(program, program[X_AT] + WIDTH * (slot + 1), x)


@inlined
def run_staged(program: Program, section: int, count: int) -> None:
    """Run the deep section on the first `count` slots."""
    _interpret(program, np.int64(section), np.int64(1), count)


@inlined
def staged_output(program: Program, index: int, slot: int) -> Lanes:
    at = word(program, program[OUTPUTS_AT] + index)
    return load(program, at + (WIDTH * (slot + 1) if at >= program[X_AT] else 0))


@inlined
def scalar(program: Program, index: int) -> float:
    """An output that does not depend on x."""
    return lane(output(program, index), 0)


@lean
def apply(program: Program, x: float, scalars: Floats, results: Floats) -> None:
    """All outputs of a program with one section besides section 0, at a single x."""
    bind(program, scalars)
    run(program, 1, broadcast(x))
    for index in range(program[OUTPUT_COUNT]):
        results[index] = scalar(program, index)


@entry
def tabulate(program: Program, scalars: Floats, section: int, x: Floats) -> Floats:
    """All outputs at each x, shape (outputs, len(x)); only the section's own are meaningful."""
    table = np.empty((program[OUTPUT_COUNT], len(x)))
    bind(program, scalars)
    for start in range(0, len(x), WIDTH):
        run(program, section, load_from(x, start))
        for index in range(len(table)):
            store_from(table[index], start, output(program, index))
    return table
