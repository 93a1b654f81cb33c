"""Rows that share a time: what they are, and what to do about them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.layouts.blocks import Block, Separator
from sweeps.io.notation.numbers import is_fill, spelt
from sweeps.notes import counted

# Rounding repeats stamps all along. Fewer repeats than this are mistakes, which even steps
# would spread over the whole series.
_LEAST_ROUNDED = 3
_REPLICATES = "--repeated keep --observation auto fits them as replicate measurements"


def merged(block: Block, rule: str) -> Block:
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


def diagnosis(
    block: Block, restart: int | None, even: Floats | None, separator: Separator | None
) -> str:
    """What the repeated times of a sorted block are likely to be, and the flag for that.

    `restart` is the line at which times that ran forwards start again, and `even` the grid of
    which they may be a rounding.
    """
    t = np.asarray(block.t)
    repeats = np.flatnonzero(np.diff(t) == 0)
    found = (
        f"has {counted(repeats.size, 'repeated time stamp')}, the first at t = {t[repeats[0]]:.10g}"
    )
    stamp = t[repeats[0]]
    if is_fill(stamp) and stamp in t[[0, -1]] and (t[repeats] == stamp).all():
        return f"{found}. If that marks a missing time, give --missing {spelt(stamp)}."
    if are_copies(block):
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


def are_copies(block: Block) -> bool:
    """Whether all rows of a sorted block that share a time have the same values too."""
    repeats = np.flatnonzero(np.diff(np.asarray(block.t)) == 0)
    return np.array_equal(block.x[:, repeats], block.x[:, repeats + 1], equal_nan=True)


def restart_line(block: Block) -> int | None:
    """The first line at which times go back, in an unsorted block made of long forward runs."""
    steps = np.diff(np.asarray(block.t))
    back = np.flatnonzero(steps < 0)
    if block.lines is None or not 0 < back.size <= (steps > 0).sum() / 4:
        return None
    return int(block.lines[back[0] + 1])


def wrap_line(block: Block) -> int | None:
    """The line at which an unsorted block's times fall below all before, and then run on."""
    t, line = np.asarray(block.t), restart_line(block)
    back = np.flatnonzero(np.diff(t) < 0)
    return line if back.size == 1 and 0 < back[0] < t.size - 2 and t[-1] < t[0] else None
