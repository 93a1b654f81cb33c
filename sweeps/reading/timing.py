"""Putting series on increasing, distinct, numeric times."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweeps.errors import InputError
from sweeps.notes import counted
from sweeps.reading.layouts import Block
from sweeps.reading.options import SECONDS, Floats, ReadOptions, check_size, duration


def elapsed(t: NDArray[Any], origin: np.datetime64 | None, time_unit: str) -> Floats:
    """Dates as time since `origin`, and durations, in `time_unit`. Numbers stay as they are."""
    if t.dtype.kind == "M":
        t = t - origin
    if t.dtype.kind == "m":
        return t / np.timedelta64(1, "us") / (1e6 * SECONDS[time_unit])
    return t.astype(float)


def settle_times(
    blocks: list[Block], source: str, options: ReadOptions, time_unit: str | None
) -> tuple[list[Block], list[str]]:
    """Blocks with numeric times, sorted and free of repeats, and notes on what that took."""
    if options.bin is not None:
        return _count_events(blocks, duration(options.bin, "--bin", time_unit), source, time_unit)
    settled, unsorted, repeats = [], False, 0
    for block in blocks:
        t, x = block.t, block.x
        if t is not None and t.size > 1:
            steps = np.diff(t)
            shuffled = bool((steps < 0).any() and (steps > 0).any())
            if (steps < 0).any():
                order = np.argsort(t, kind="stable") if shuffled else slice(None, None, -1)
                t, x, unsorted = t[order], x[:, order], True
            repeats += int((np.diff(t) == 0).sum())
            where = source if len(blocks) == 1 else f"{source}, series {block.names[0]!r}"
            t, x = _without_repeats(t, x, shuffled, where, options)
        if options.dt is not None:
            t = options.dt * np.arange(x.shape[1])
        settled.append(Block(block.names, t, x))
    notes = ["sorted by time"] if unsorted else []
    if options.dt is not None:
        notes.append(f"times from 0 in steps of {options.dt:.6g}")
    elif options.repeated == "even":
        notes.append(f"restored even times ({counted(repeats, 'repeated time stamp')})")
    elif repeats:
        notes.append(f"took the {options.repeated} at {counted(repeats, 'repeated time stamp')}")
    return settled, notes


def _without_repeats(
    t: Floats, x: Floats, shuffled: bool, where: str, options: ReadOptions
) -> tuple[Floats, Floats]:
    repeats = np.flatnonzero(np.diff(t) == 0)
    if repeats.size and options.repeated not in (None, "even"):
        groups = pd.DataFrame(x.T).groupby(t)
        merged = (
            groups.sum(min_count=1) if options.repeated == "sum" else groups.agg(options.repeated)
        )
        t, x, repeats = merged.index.to_numpy(), merged.to_numpy().T, repeats[:0]
    wants_even = options.repeated == "even" or options.dt is not None
    if not wants_even and not repeats.size:
        return t, x
    # Rows that share a stamp have no order but that of the file.
    even = None if shuffled and repeats.size else _even_times(t, repeats)
    if wants_even and even is not None:
        return even, x
    if not repeats.size:
        flag = "--repeated even" if options.dt is None else "--dt"
        steps = np.diff(t)
        raise InputError(
            f"The times in {where} are not evenly spaced: steps run from {steps.min():.6g} to "
            f"{steps.max():.6g}. Leave out {flag}, and the true gaps are used."
        )
    if even is not None:
        remedy = (
            f"They look like steps of {even[1] - even[0]:.6g} that were rounded: "
            "--repeated even restores those. Otherwise give"
        )
    else:
        remedy = "They are not rounded even steps in order. Give"
    raise InputError(
        f"{where} has {counted(repeats.size, 'repeated time stamp')}, the first at "
        f"t = {t[repeats[0]]:.10g}. {remedy} --repeated mean, sum, first or last to merge them, "
        "--series if a column tells series apart, or --bin to count events."
    )


def _even_times(t: Floats, repeats: NDArray[np.intp]) -> Floats | None:
    """The even grid of which the sorted times are a rounding, if there is one."""
    if t.size < 2 or t[0] == t[-1]:
        return t if t.size < 2 else None
    index = np.arange(t.size) - (t.size - 1) / 2
    step = float(index @ (t - t.mean()) / (index @ index))
    line = t.mean() + step * index
    if repeats.size:
        # Rounding to significant digits is coarsest at the end.
        late = np.diff(t[repeats[-max(1, repeats.size // 10)] - 1 if repeats[0] else 0 :])
        allowed = 1.25 * float(np.median(late[late > 0])) if (late > 0).any() else 0.0
        fits = np.ptp(t - line) <= allowed
    else:
        fits = np.abs(np.diff(t) / step - 1).max() < 0.5 and np.ptp(t - line) < step
    return t[0] + step * np.arange(t.size) if fits else None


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
    return [Block(names, width * (first + np.arange(size)), np.array(counts))], [note]
