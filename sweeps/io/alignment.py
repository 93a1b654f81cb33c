"""Matching depths and error bars to the points of an array, a DataFrame or a DataArray."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import Floats, as_floats
from sweeps.errors import InputError
from sweeps.io.times import as_times, is_default, may_number_rows
from sweeps.notes import some

LABELLED = (pd.Series, pd.DataFrame, xr.DataArray)
TIME_NAMES = ("t", "time")
BY_POSITION = "has no labels to match, and was taken in the order of the values"

Mask = NDArray[np.bool_]


class MismatchError(InputError):
    """Numbers lack the shape or the labels of the points, and may be meant for other points."""


def is_list_of_series(given: Any) -> bool:
    """Whether this is a list whose items each have labels along one axis."""
    listed = isinstance(given, list | tuple) and len(given) > 0
    return listed and all(isinstance(each, LABELLED) and each.ndim == 1 for each in given)


def per_source(given: Any, count: int) -> list[Any]:
    """For each of several sources: its own row or item, if there is one each, or else the whole."""
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 1)
    if listed and len(given) == count and all(map(np.iterable, given)):
        return list(given)
    return [given] * count


def aligned(
    name: str,
    given: Any,
    like: Any,
    axis: int,
    measured: Mask,
    times: NDArray[Any] | None = None,
    merging: bool = False,
) -> tuple[Floats, bool]:
    """`given` in the shape of `like`, and whether its order had to stand in for labels.

    Time runs along `axis`, whose points answer to their `times` as well as to their labels. Only
    the `measured` points need a label. If repeated times are `merging`, each needs its own.
    """
    if is_list_of_series(given):
        parts = [aligned(name, each, like, axis, measured, times, merging) for each in given]
        rows = np.array([np.moveaxis(a, axis, -1)[(0,) * (a.ndim - 1)] for a, _ in parts])
        return _from_rows(name, rows, like.shape, axis), any(guessed for _, guessed in parts)
    if not isinstance(given, LABELLED) or not given.ndim:
        array = as_floats(name, given)
        fits = all(n in (1, m) for n, m in zip(array.shape, like.shape, strict=False))
        if fits and array.ndim == like.ndim:
            return np.broadcast_to(array, like.shape), True
        return _from_rows(name, array, like.shape, axis), array.ndim > 0
    own, errors = _labels(like), []
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1 and axis == 0:
        # A lone column under a name of its own, such as "error", serves every series.
        lone = like.ndim == 1 or own[1] is None or given.columns[0] not in own[1]
        given = given.iloc[:, 0] if lone else given
    if isinstance(given, pd.DataFrame) and isinstance(like, pd.DataFrame):
        # Columns with names of their own, such as a_err beside a, can only go by their order.
        renamed = given.shape[1] == like.shape[1] and not given.columns.isin(like.columns).any()
        if renamed and not given.index.isin(like.columns).all():
            return aligned(
                name, given.set_axis(like.columns, axis=1), like, axis, measured, times, merging
            )[0], True
    for axes in _placements(name, given, like, axis):
        values, by_position = as_floats(name, given), False
        try:
            for place, (to, labels) in enumerate(zip(axes, _labels(given), strict=True)):
                needed = np.asarray(measured.any(axis=tuple(set(range(like.ndim)) - {to})))
                keys = own[to], pd.Index(times) if to == axis and times is not None else None
                at, guessed = _match(name, labels, values.shape[place], *keys, needed, merging)
                values = np.insert(values, values.shape[place], np.nan, place).take(at, place)
                by_position |= guessed
        except MismatchError as error:
            errors.append(error)
            continue
        values = values.reshape(values.shape + (1,) * (like.ndim - given.ndim))
        return np.broadcast_to(np.moveaxis(values, range(len(axes)), axes), like.shape), by_position
    raise errors[0]


def _from_rows(name: str, array: Floats, shape: tuple[int, ...], axis: int) -> Floats:
    """A row for each series, or one for all, in the shape of the values."""
    others = shape[:axis] + shape[axis + 1 :]
    rows = int(np.prod(others)), shape[axis]
    try:
        return np.moveaxis(np.broadcast_to(array, rows).reshape(*others, -1), -1, axis)
    except ValueError:
        raise MismatchError(
            f"{name} has shape {array.shape}, for {rows[0]} series of {rows[1]} points. "
            "Give one number per point, or the same for each point."
        ) from None


def _labels(data: Any) -> list[Any]:
    """The labels along each axis, or None."""
    if isinstance(data, xr.DataArray):
        return [data.indexes.get(dim) for dim in data.dims]
    return data.axes if isinstance(data, LABELLED) else [None] * data.ndim


def _placements(name: str, given: Any, like: Any, axis: int) -> list[list[int]]:
    """The axis of `like` for each axis of `given`, in each way that it may be meant."""
    order = [*(each for each in range(like.ndim) if each != axis), axis]
    if isinstance(given, pd.Series):
        return [[axis]]
    if isinstance(given, pd.DataFrame) and like.ndim == 2:
        return [[0, 1], [1, 0]] if isinstance(like, pd.DataFrame) else [order[::-1], order]
    if isinstance(given, xr.DataArray):
        dims = like.dims if isinstance(like, xr.DataArray) else ()
        known: dict[Any, int] = {"series": order[0]} if like.ndim == 2 and not dims else {}
        known |= dict.fromkeys(TIME_NAMES, axis) | {dim: at for at, dim in enumerate(dims)}
        if isinstance(like, pd.DataFrame):
            known |= {index.name: at for at, index in enumerate(like.axes)}
        # Where either has no names for its dimensions, time is the last.
        free = [at for at in order if at not in map(known.get, given.dims)]
        for dim in given.dims[::-1]:
            if dim not in known and free and (not dims or str(dim).startswith("dim_")):
                known[dim] = free.pop()
        axes = [known[dim] for dim in given.dims if dim in known]
        if len(set(axes)) == given.ndim:
            return [axes]
    raise MismatchError(
        f"{name} has the dimensions {dict(getattr(given, 'sizes', enumerate(given.shape)))}, which "
        "do not match those of the series, or their labels. Give one for each point."
    )


def _match(
    name: str,
    labels: Any,
    size: int,
    own: pd.Index | None,
    times: pd.Index | None,
    needed: Mask,
    merging: bool,
) -> tuple[NDArray[np.intp], bool]:
    """Where each point of one axis is among `labels`, and whether that is by order alone."""
    in_order, same_size = np.arange(needed.size), size == needed.size
    unlabelled = labels is None or is_default(labels)
    # Row numbers say nothing about labels of another kind.
    alike = may_number_rows(labels) == may_number_rows(own)
    if labels is not None and own is not None and alike and labels.equals(own):
        return in_order, False
    if times is not None and own is not None and alike and may_number_rows(labels):
        # Row numbers meet times by chance, so here they count as times only if all are.
        times = times if labels.isin(times).all() or not labels.isin(own).any() else None
    found = []
    if labels is not None and (same_size or alike or not unlabelled):
        keys = own if alike or not is_default(own) else None, None if unlabelled else times
        found = [_find(labels, key) for key in keys if key is not None]
        if not labels.is_unique and own is not None and not any(at.min() >= 0 for at in found):
            raise InputError(
                f"{name} has the label {some(labels[labels.duplicated()], 1)} more than once. "
                "Give it the labels of the values, in the same order."
            )
    lacking = [(at < 0) & (needed | (unlabelled and same_size)) for at in found]
    ways = [at for at, lack in zip(found, lacking, strict=True) if not lack.any()]
    if merging:
        ways = [at for at in ways if pd.Index(at[needed]).is_unique]
    by_position = same_size and (unlabelled or own is None)
    by_position &= not ways or (may_number_rows(labels) and not alike and labels.max() < size)
    ways += [in_order] * by_position
    if any((at != ways[0])[needed].any() for at in ways):
        raise InputError(
            f"The labels of {name} may be row numbers or times, which give different orders. Give "
            "it the index of the values, or give a plain array in their order."
        )
    if ways:
        return ways[0], by_position and own is not None
    wanted = own if times is None or not (own is None or is_default(own)) else times
    what = f"has {size} entries for {needed.size}"
    if wanted is not None and lacking and (lack := min(lacking, key=np.sum)).any():
        what = f"has no label {some(wanted[lack], 3)}"
    raise MismatchError(
        f"{name} {what}, and so does not match the values. Give it their labels, or give a plain "
        "array in their order, with one number for each point."
    )


def _find(labels: pd.Index, wanted: pd.Index) -> NDArray[np.intp]:
    """The position of each wanted label, or -1. Repeated labels match only in the same order."""
    labels, wanted = (i if i.nlevels > 1 else pd.Index(as_times(i)) for i in (labels, wanted))
    if wanted.inferred_type == "string":
        labels = labels.map(str)  # as the reader names its series
    if labels.equals(wanted):
        return np.arange(len(wanted))
    comparable = labels.is_unique and labels.nlevels == wanted.nlevels
    return labels.get_indexer(wanted) if comparable else np.full(len(wanted), -1)
