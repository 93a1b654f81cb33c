"""The total of which a value is a share: that of its sample, and of its taxonomic rank."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from sweeps.checks import Floats
from sweeps.errors import InputError
from sweeps.io.options import typed
from sweeps.notes import counted, some

# The attribute that names the columns which may tell hosts or sites apart, a line each.
POSSIBLE_GROUPS = "possible_groups"
_LEVELS = re.compile(r"\s*[|;]\s*")
_RANK = re.compile(r"(?:^|:)([a-zA-Z]|D_\d)__")
_SUM = re.compile(r"(?:.*:)?(?:(?:grand )?totals?|sum|all)(?:[ _]\w+)?", re.IGNORECASE)
# Percentages are printed with few digits, so sums agree only this well.
_ROUNDING = 0.01


@dataclass(frozen=True)
class Totals:
    """A total for each value (NaN where it is zero), and the words for what was summed."""

    values: Floats
    scope: str
    remarks: str
    warnings: list[str]


def totals(data: xr.DataArray, flag: str) -> Totals:
    """The totals for series as `read_series` returns them, on behalf of `flag`."""
    if "t" not in data.dims:
        raise InputError(
            f"{flag} needs series measured at common times, and these share almost none. "
            "Round the times to a common grid, or give fewer series."
        )
    x, names = data.values, data["series"].values.astype(str)
    if (x < 0).any():
        raise InputError(
            f"{flag} needs counts, but {some(names[(x < 0).any(axis=1)])} has negative values."
        )
    grouped = "group" in data.coords
    communities = pd.DataFrame(
        {key: data[key].values for key in ["source", "group"][: 1 + grouped]}
    )
    result = np.empty_like(x)
    empty = partial = 0
    ranked = False
    for key, rows in communities.groupby([*communities], sort=False).indices.items():
        if rows.size == 1:
            raise InputError(
                f"{flag} takes the total over a file's series, but {key[-1] if grouped else key!r} "
                f"has only one. Put the series in one table, or leave out {flag}."
            )
        ranks = _ranks([*names[rows]], np.nan_to_num(x[rows]))
        ranked |= len(set(ranks)) > 1
        for rank in set(ranks):
            members = rows[ranks == rank]
            total, absent = np.nansum(x[members], axis=0), np.isnan(x[members])
            empty += int(((total == 0) & ~absent.all(axis=0)).sum())
            partial += int((absent.any(axis=0) & ~absent.all(axis=0)).sum())
            result[members] = np.where(total > 0, total, np.nan)
    scope = f"its {'group' if grouped else 'file'}'s total at that time"
    scope += f" ({some(pd.unique(data['group'].values))})" if grouped else ""
    scope += ", within its own taxonomic rank" if ranked else ""
    remarks = ""
    if partial:
        remarks += f" At {counted(partial, 'time')} some series are missing, and add nothing to it."
    if empty:
        remarks += f" At {counted(empty, 'time')} the total is zero; those points are now missing."
    warnings = [
        f"{flag} took one total across all values of {column!r}. If each is a host, site or rank "
        f"with a total of its own, give --within {typed(column)}."
        for column in data.attrs.get(POSSIBLE_GROUPS, "").splitlines()[:2]
    ]
    return Totals(result, scope, remarks, warnings)


def _ranks(names: list[str], x: Floats) -> np.ndarray:
    """A label for each series, such that no individual is counted twice under one label."""
    lineages = [tuple(_LEVELS.split(name.rstrip("|; "))) for name in names]
    marks = [match[1] if (match := _RANK.search(each[-1])) else "" for each in lineages]
    if _nested(lineages, x):
        # A row such as UNCLASSIFIED has no mark, and joins the others of its depth.
        by_depth = {len(each): mark for each, mark in zip(lineages, marks, strict=True) if mark}
        marks = [
            mark or by_depth.get(len(each), str(len(each)))
            for each, mark in zip(lineages, marks, strict=True)
        ]
    elif not _equal_totals(np.array(marks), x):
        marks = [""] * len(names)
    for row in (row for row, name in enumerate(names) if _SUM.fullmatch(name)):
        if len(names) > 2 and np.allclose(2 * x[row], x.sum(axis=0), rtol=_ROUNDING):
            marks[row] = "sum"
    return np.array(marks)


def _nested(lineages: list[tuple[str, ...]], x: Floats) -> bool:
    """Whether a row holds the rows beneath it, rather than what could not be assigned to them."""
    row_of = {lineage: row for row, lineage in enumerate(lineages)}
    below: dict[int, Floats] = {}
    for row, lineage in enumerate(lineages):
        ancestors = (lineage[:depth] for depth in range(len(lineage) - 1, 0, -1))
        parent = next((row_of[each] for each in ancestors if each in row_of), None)
        if parent is not None:
            below[parent] = below.get(parent, 0) + x[row]
    holds = [
        (x[row] >= (1 - _ROUNDING) * parts).all() for row, parts in below.items() if parts.any()
    ]
    return bool(holds) and bool(np.mean(holds) > 0.8)


def _equal_totals(marks: np.ndarray, x: Floats) -> bool:
    """Whether names such as p__X and g__Y stand for ranks that each hold the whole sample."""
    sums = [x[marks == mark].sum(axis=0) for mark in set(marks) - {""}]
    whole = [np.allclose(each, np.max(sums, axis=0), rtol=_ROUNDING) for each in sums]
    return sum(whole) > 1
