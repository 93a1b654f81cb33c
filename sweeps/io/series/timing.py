"""Putting series on increasing, numeric times, and settling the rows that share one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.layouts.blocks import Block, Extract, Separator
from sweeps.io.notation.numbers import is_fill, spelt
from sweeps.io.options import MERGING, ReadOptions, check_size, duration
from sweeps.io.times import even_times, time_order, uneven
from sweeps.notes import counted

# Rounding repeats stamps all along. Fewer repeats than this are mistakes, which even steps
# would spread over the whole series.
_LEAST_ROUNDED = 3
_REPLICATES = "--repeated keep --observation auto fits them as replicate measurements"


def arrange_times(
    extract: Extract, source: str, options: ReadOptions, time_unit: str | None
) -> tuple[list[Block], list[str], list[str]]:
    """Blocks with numeric times, sorted and with repeats settled; notes on that, and warnings."""
    blocks, rule = extract.blocks, options.repeated
    if options.bin is not None:
        width = duration(options.bin, "--bin", time_unit)
        return *_count_events(blocks, width, source, time_unit), []
    settled, unsorted, count, copies = [], False, 0, True
    wraps: list[int | None] = []
    for block in blocks:
        if block.t is not None and block.t.size > 1:
            order, restart = time_order(block.t), None
            shuffled = isinstance(order, np.ndarray)
            if order is not None:
                wraps.append(_wrap_line(block))
                restart, block, unsorted = _restart_line(block), block.at(order), True
            if own := _repeats(block).size:
                count, copies = count + own, copies and _are_copies(block)
            if own and rule in MERGING:
                block = _merged(block, rule)
            where = source if len(blocks) == 1 else f"{source}, series {block.names[0]!r}"
            block = _checked(block, shuffled, restart, extract.separator, where, options)
        if options.dt is not None:
            block = replace(block, t=options.dt * np.arange(block.x.shape[1]))
        settled.append(block)

    notes, warnings = ["sorted by time"] if unsorted else [], []
    stamps = counted(count, "repeated time stamp")
    if options.dt is not None:
        notes.append(f"times from 0 in steps of {options.dt:.6g}")
    elif rule == "even":
        notes.append(f"restored even times ({stamps})")
    elif count:
        notes.append(f"kept {stamps}" if rule == "keep" else f"took the {rule} at {stamps}")
    if line := next(filter(None, wraps), None):
        warnings.append(
            f"the times fall back at line {line}, and the rows from there on were put first. If "
            "a year or century ends there, give the year too (--time may be repeated) or the "
            "--time-format, such as %y%m."
        )
    if extract.separator and rule != "keep":
        warnings.append(
            f"rows that differ in {extract.separator.name!r} were put in one series. If they are "
            f"separate ones, give {extract.separator.flags} instead."
        )
    elif count and copies and rule in (None, "even", "sum", "keep"):
        warnings.append("rows that share a time are copies. Give --repeated first to keep one.")
    return settled, notes, warnings


def _checked(
    block: Block,
    shuffled: bool,
    restart: int | None,
    separator: Separator | None,
    where: str,
    options: ReadOptions,
) -> Block:
    """A sorted block, on even times if asked for; InputError at repeats that nothing settles."""
    t, repeated = np.asarray(block.t), _repeats(block)
    wants_even = options.repeated == "even" or options.dt is not None
    if not wants_even and (options.repeated == "keep" or not repeated.size):
        return block
    even = even_times(t, shuffled)
    if wants_even and even is not None:
        return replace(block, t=even)
    if repeated.size:
        raise InputError(f"{where} {_diagnosis(block, restart, even, separator)}")
    raise uneven(t, where, "--repeated even" if options.dt is None else "--dt")


def _count_events(
    blocks: list[Block], width: float, source: str, time_unit: str | None
) -> tuple[list[Block], list[str]]:
    """Events per bin, over the span of the whole source. Bins start at multiples of the width."""
    # The margin keeps 0.3 in the bin that starts at 3 × 0.1.
    bins = [np.floor(np.asarray(block.t) / width + 1e-9) for block in blocks]
    first, last = min(b.min() for b in bins), max(b.max() for b in bins)
    names = [name for block in blocks for name in block.names]
    check_size(f"{source}, in bins of {width:g},", cells=(last - first + 1) * len(names))
    size = int(last - first + 1)
    counts = [
        np.bincount((index - first).astype(np.int64), np.nan_to_num(weights), size)
        for block, index in zip(blocks, bins, strict=True)
        for weights in block.x
    ]
    note = (
        f"summed {counted(sum(b.size for b in bins), 'event')} into {counted(size, 'bin')} of "
        f"{width:g}{' ' + time_unit if time_unit else ''}; the first and last may be partly covered"
    )
    groups = [group for block in blocks for group in block.groups or []] or None
    t = width * (first + np.arange(size))
    return [Block(names, t, np.array(counts), groups=groups)], [note]


def _merged(block: Block, rule: str) -> Block:
    """A sorted block with one point per time: the mean, sum, first or last."""
    t = np.asarray(block.t)

    def reduced(values: Floats, how: str) -> Floats:
        groups = pd.DataFrame(np.where(np.isnan(block.x), np.nan, values).T).groupby(t)
        return (groups.sum(min_count=1) if how == "sum" else groups.agg(how)).to_numpy().T

    precisions = {role: reduced(values, rule) for role, values in block.precisions.items()}
    if rule == "mean" and "depth" in precisions:
        raise InputError("A mean of counts is no count. With --depth, give --repeated sum.")
    if rule in ("mean", "sum") and "error_bars" in precisions:
        # Independent errors add in squares.
        precisions["error_bars"] = np.sqrt(reduced(block.precisions["error_bars"] ** 2, "sum"))
        precisions["error_bars"] /= (
            np.maximum(reduced(block.x, "count"), 1) if rule == "mean" else 1
        )
    return replace(
        block,
        t=np.unique(t),
        x=reduced(block.x, rule),
        precisions=precisions,
        lines=None,
        places=None,
    )


def _diagnosis(
    block: Block, restart: int | None, even: Floats | None, separator: Separator | None
) -> str:
    """What the repeated times of a sorted block are likely to be, and the flag for that.

    `restart` is the line at which times that ran forwards start again, and `even` the grid of
    which they may be a rounding.
    """
    t, repeats = np.asarray(block.t), _repeats(block)
    found = (
        f"has {counted(repeats.size, 'repeated time stamp')}, the first at t = {t[repeats[0]]:.10g}"
    )
    stamp = t[repeats[0]]
    if is_fill(stamp) and stamp in t[[0, -1]] and (t[repeats] == stamp).all():
        return f"{found}. If that marks a missing time, give --missing {spelt(stamp)}."
    if _are_copies(block):
        which = "Each repeats the values too"
        if block.lines is not None:
            first, second = sorted(block.lines[repeats[0] : repeats[0] + 2])
            which = f"Line {second} repeats line {first}"
            which += ", and the others are copies too" if repeats.size > 1 else ""
        return f"{found}. {which}. Give --repeated first to keep one of each."
    if separator is not None:
        return (
            f"{found}. The column {separator.name!r} tells those rows apart. Give "
            f"{separator.flags} to fit each as a series of its own. If they measure the same "
            f"thing at the same time, {_REPLICATES}."
        )
    if restart is not None:
        return (
            f"{found}. The times start again at line {restart}. If separate runs follow each "
            "other, add a column that names them, or give each its own file. If one run was "
            "resumed, --repeated last keeps the later lines."
        )
    if even is not None and repeats.size >= _LEAST_ROUNDED:
        return (
            f"{found}. If they are steps of {even[1] - even[0]:.6g} that were rounded, --repeated "
            f"even restores those. If the rows were measured at the same time, {_REPLICATES}."
        )
    lines = "" if block.lines is None else f" (line {block.lines[repeats[0] + 1]})"
    return (
        f"{found}{lines}. They are not rounded even steps in order. Correct a mistyped time. "
        f"Otherwise {_REPLICATES}, --repeated mean, sum, first or last merges them, --series "
        "names a column that tells series apart, and --bin counts events."
    )


def _repeats(block: Block) -> NDArray[np.intp]:
    """The points of a sorted block whose time the next one has too."""
    return np.flatnonzero(np.diff(np.asarray(block.t)) == 0)


def _are_copies(block: Block) -> bool:
    """Whether all rows of a sorted block that share a time have the same values too."""
    repeats = _repeats(block)
    return np.array_equal(block.x[:, repeats], block.x[:, repeats + 1], equal_nan=True)


def _restart_line(block: Block) -> int | None:
    """The first line at which times go back, in an unsorted block made of long forward runs."""
    steps = np.diff(np.asarray(block.t))
    back = np.flatnonzero(steps < 0)
    if block.lines is None or not 0 < back.size <= (steps > 0).sum() / 4:
        return None
    return int(block.lines[back[0] + 1])


def _wrap_line(block: Block) -> int | None:
    """The line at which an unsorted block's times fall below all before, and then run on."""
    t, line = np.asarray(block.t), _restart_line(block)
    back = np.flatnonzero(np.diff(t) < 0)
    return line if back.size == 1 and 0 < back[0] < t.size - 2 and t[-1] < t[0] else None
