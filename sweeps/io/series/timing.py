"""Putting series on increasing, numeric times."""

from dataclasses import replace

import numpy as np

from sweeps.errors import InputError
from sweeps.io.layouts.blocks import Block, Extract, Separator
from sweeps.io.options import MERGING, ReadOptions, check_size, duration
from sweeps.io.series import repeats
from sweeps.io.times import even_times, time_order, uneven
from sweeps.notes import counted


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
                wraps.append(repeats.wrap_line(block))
                restart, block, unsorted = repeats.restart_line(block), block.at(order), True
            if own := int((np.diff(np.asarray(block.t)) == 0).sum()):
                count, copies = count + own, copies and repeats.are_copies(block)
            if own and rule in MERGING:
                block = repeats.merged(block, rule)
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
    t = np.asarray(block.t)
    repeated = np.flatnonzero(np.diff(t) == 0)
    wants_even = options.repeated == "even" or options.dt is not None
    if not wants_even and (options.repeated == "keep" or not repeated.size):
        return block
    even = even_times(t, shuffled)
    if wants_even and even is not None:
        return replace(block, t=even)
    if repeated.size:
        raise InputError(f"{where} {repeats.diagnosis(block, restart, even, separator)}")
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
    return [Block(names, width * (first + np.arange(size)), np.array(counts), groups=groups)], [
        note
    ]
