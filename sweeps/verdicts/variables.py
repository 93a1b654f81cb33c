"""From the columns of measured data to the variables of models, and models made for columns."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd
import xarray as xr

from sweeps.core.candidate import get_exposure
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates, get_models
from sweeps.io.containers import as_table
from sweeps.io.options import names
from sweeps.io.preparing import load, load_columns
from sweeps.io.series.gathering import COLUMN, VARIABLE, covariates_in, loosely
from sweeps.models import Model, get_model
from sweeps.models.builtin import find_model, vary
from sweeps.models.variants import community
from sweeps.notes import counted, some, with_notes

_COMMUNITY = re.compile(r"(gompertz|linear)(_unlinked)?(_correlated)?(\+.*)?")


def read_for(
    models: Sequence[Model],
    data: Any,
    options: Mapping[str, Any],
    variables: Any = None,
    covariates: Any = None,
    exposure: Any = None,
) -> xr.DataArray:
    """The series that these models measure, in the columns `variables` or else in their own.

    Several variables run over (series, variable, t), in the order of `Model.measured`, and one
    over (series, t). The coordinate `column` has their names in the data. The models' covariates
    are the columns `covariates`, or its values if it is a mapping, or else their namesakes.
    """
    model, columns = next((each for each in models if each.is_system), models[0]), names(variables)
    own = [name for name in model.variables if name not in model.hidden]
    if model.is_system and isinstance(data, Mapping):
        data = as_table(data, [])
    if get_exposure(exposure) == math.inf:  # A lost frame must not lengthen the next one.
        options = {"keep_empty": True, **options}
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
    by_name = model.is_system and (is_labelled or not model.is_builtin)
    sought, drivers = columns or own * by_name, _drivers(models, data, covariates)
    if not (sought or drivers):
        return load(data, options)
    series = load_columns(data, options, sought, bool(columns) or len(own) > 1, drivers)
    if VARIABLE not in series.dims:
        return series
    if len(own) == 1:
        return series.isel({VARIABLE: 0}).drop_vars(VARIABLE)
    matched, notes = _matched(series[COLUMN].values.tolist(), own)
    series = series.assign_coords({VARIABLE: matched}).sel({VARIABLE: list(model.measured)})
    joined = f"Joined them into {len(series):,} series of the variables {', '.join(own)}."
    return with_notes(series, [joined, *notes])


def _drivers(models: Sequence[Model], data: Any, covariates: Any) -> dict[str, Any]:
    """The column or the values of each covariate that the data do not hold yet."""
    needed = list(dict.fromkeys(name for model in models for name in model.covariates))
    is_mapping = isinstance(covariates, Mapping | pd.DataFrame)
    if not (is_mapping or isinstance(covariates, str | int | list | tuple | pd.Index | None)):
        raise InputError('covariates takes names of columns, or a mapping as {"rain": values}.')
    given = dict(zip(names(covariates), names(covariates), strict=True))
    given = {str(key): covariates[key] for key in covariates} if is_mapping else given
    found = {name: key for name in needed for key in given if _is_called(key, name)}
    spare, rest = (
        [k for k in given if k not in found.values()],
        [n for n in needed if n not in found],
    )
    if spare and (is_mapping or len(spare) != len(rest)):
        raise InputError(
            f"No model has the covariate {spare[0]!r}. Add it to a model's name, as in "
            f"OU+{_as_name(spare[0])}, or leave it out."
            + f" The models need {', '.join(rest)}."
            * bool(rest)
        )
    found |= zip(rest, spare, strict=False)
    held = covariates_in(data) if isinstance(data, xr.DataArray) else ()
    return {name: name for name in needed if name not in held} | {
        name: given[key] for name, key in found.items()
    }


def _is_called(column: str, name: str) -> bool:
    return loosely(name) in (loosely(column), loosely(_as_name(column)))


def _following(model: Model, column: str) -> Model:
    """With b times this covariate added to its level, or to each growth rate of a community."""
    name = _as_name(column)
    slopes = {f"r_{variable}": f"b_{variable}_{name}" for variable in model.measured}
    slopes = {"mu": f"b_{name}"} if "mu" in model.parameters else slopes
    if not slopes.keys() <= {*model.parameters}:
        raise InputError(f"{model.name} has no level mu to follow {name}. Write it into a formula.")
    if name in (*model.parameters, *model.variables):
        raise InputError(f"{model.name} has a {name} of its own. Rename the covariate's column.")
    formulas = {level: f"{level} + {b}*{name}" for level, b in slopes.items()}
    return vary(model, name=f"{model.name}+{name}", covariates=[name], **formulas)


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


def models_named(candidates: Candidates, variables: Any, covariates: Any = None) -> list[Model]:
    """`get_models`, with the further names of `model_named`."""
    given = [candidates] if isinstance(candidates, str) else candidates
    if isinstance(given, list | tuple):
        given = [model_named(n, variables, covariates) if isinstance(n, str) else n for n in given]
    return get_models(given)


def model_named(
    name: Any, variables: Any, covariates: Any = None, find: Callable[[str], Model] = get_model
) -> Model:
    """The model that `find` knows, or else the community of that name over these columns.

    Any of the `covariates` is a suffix too, which makes the level follow it.
    """
    try:
        return find(name)
    except InputError:
        base, *suffixes = str(name).split("+")
        for at, column in product(range(len(suffixes))[::-1], names(covariates)):
            if _is_called(column, suffixes[at]):
                rest = "+".join([base, *suffixes[:at], *suffixes[at + 1 :]])
                return _following(model_named(rest, variables, covariates, find), column)
        if not isinstance(name, str) or not (match := _COMMUNITY.fullmatch(name.strip().lower())):
            raise
    if names(covariates) and len(names(variables)) < 2 and base.strip().lower() == "gompertz":
        # Itô's term makes log x an OU process with the same three parameters.
        drift, rates = "x*(k*(mu - log(x)) + D**2/2)", dict.fromkeys("kD", (0.0, math.inf))
        bounds = {"mu": (-math.inf, math.inf)} | rates
        model = Model(
            "Gompertz", drift=drift, diffusion="D*x", domain=(0.0, math.inf), bounds=bounds
        )
        return find_model({model.name: model}, name)
    if not (columns := names(variables)):
        raise InputError(f"{name} is a community of columns. Name them with --variables.")
    if len(set(columns)) < len(columns):
        raise InputError(f"--variables names a column twice: {some(columns, 12)}. Give each once.")
    own = list(map(_as_name, columns))
    if len(set(own)) < len(own):
        own = [f"x{at}" for at in range(1, len(own) + 1)]
    model = community(own, match[1], links="none" if match[2] else "all", correlated=bool(match[3]))
    return find_model({model.name: model}, name)
