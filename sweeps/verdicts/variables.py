"""From the columns of measured data to the variables of models, and models made for columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from sweeps.errors import InputError
from sweeps.io.options import names
from sweeps.io.preparing import load, load_columns
from sweeps.io.series.gathering import COLUMN, VARIABLE, loosely
from sweeps.models import Model, get_model
from sweeps.models.builtin import find_model
from sweeps.models.variants import community
from sweeps.notes import counted, some, with_notes

_COMMUNITY = re.compile(r"(gompertz|linear)(_unlinked)?(_correlated)?(\+.*)?")


def read_for(
    models: Sequence[Model], data: Any, options: Mapping[str, Any], variables: Any = None
) -> xr.DataArray:
    """The series that these models measure, in the columns `variables` or else in their own.

    Several variables run over (series, variable, t), in the order of `Model.measured`, and one
    over (series, t). The coordinate `column` has their names in the data.
    """
    model, columns = next((each for each in models if each.is_system), models[0]), names(variables)
    own = [name for name in model.variables if name not in model.hidden]
    if columns and len(columns) != len(own):
        unmatched = [name for name in own if loosely(name) not in map(loosely, columns)]
        remedy = (
            f"The variable {unmatched[-1]!r} has no column: name one, or list it as hidden"
            if len(columns) < len(own)
            else "Leave out --models for a community of them, or fit each alone with --value"
        )
        raise InputError(
            f"{model.name} measures {', '.join(own)}, but --variables names "
            f"{counted(len(columns), 'column')}. {remedy}."
        )
    # The x of a built-in model stands for any series, unless the data say which variable it is.
    is_labelled = isinstance(data, xr.DataArray) and VARIABLE in data.dims
    if not columns and not (model.is_system and (is_labelled or not model.is_builtin)):
        return load(data, options)
    series = load_columns(data, options, columns or own, required=bool(columns) or len(own) > 1)
    if VARIABLE not in series.dims:
        return series
    if len(own) == 1:
        return series.isel({VARIABLE: 0}).drop_vars(VARIABLE)
    matched, notes = _matched(series[COLUMN].values.tolist(), own)
    series = series.assign_coords({VARIABLE: matched}).sel({VARIABLE: list(model.measured)})
    joined = f"Joined them into {len(series):,} series of the variables {', '.join(own)}."
    return with_notes(series, [joined, *notes])


def _matched(columns: list[str], variables: list[str]) -> tuple[list[str], list[str]]:
    """Each column's variable: its namesake, or else the next in order. A note says which."""
    found: dict[str, str] = {}
    for key in (str, loosely, lambda name: loosely(_as_name(name))):
        for column in columns:
            free = [name for name in variables if name not in found.values()]
            if column not in found and (alike := [n for n in free if key(n) == key(column)]):
                found[column] = alike[0]
    rest = [name for name in variables if name not in found.values()]
    ordered = dict(zip([each for each in columns if each not in found], rest, strict=True))
    pairs = ", ".join(f"{column!r} as {name}" for column, name in ordered.items())
    notes = [f"Took the columns as the variables in order: {pairs}."] if ordered else []
    return [(found | ordered)[column] for column in columns], notes


def _as_name(column: str) -> str:
    """What a formula can call the variable in this column."""
    from sweeps.models.formula import is_name  # It brings sympy, which OU does without.

    name = re.sub(r"\W+", "_", column).strip("_")
    return name if is_name(name) else f"x_{name}".rstrip("_")


def model_named(name: Any, variables: Any, find: Callable[[str], Model] = get_model) -> Model:
    """The model that `find` knows, or else the community of that name over these columns."""
    try:
        return find(name)
    except InputError:
        if not isinstance(name, str) or not (match := _COMMUNITY.fullmatch(name.strip().lower())):
            raise
    if not (columns := names(variables)):
        raise InputError(f"{name} is a community of columns. Name them with --variables.")
    if len(set(columns)) < len(columns):
        raise InputError(f"--variables names a column twice: {some(columns, 12)}. Give each once.")
    own = list(map(_as_name, columns))
    if len(set(own)) < len(own):
        own = [f"x{at}" for at in range(1, len(own) + 1)]
    model = community(own, match[1], links="none" if match[2] else "all", correlated=bool(match[3]))
    return find_model({model.name: model}, name)
