"""Series that were read, matched with the candidates that are to be fitted to them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, product
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from sweeps.checks import Floats
from sweeps.core.candidate import get_exposure
from sweeps.core.data import PRECISIONS, Covariate, Data
from sweeps.core.error_laws import AUTO, DEPTH, are_counts, get_law, is_auto, plainest_law
from sweeps.core.notes import Note
from sweeps.engines.compiling import parts_for, warm_up
from sweeps.engines.registry import candidate_of
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates, CandidateSet
from sweeps.io.series.gathering import COVARIATE, VARIABLE, covariates_in
from sweeps.models import Model
from sweeps.notes import some, with_notes
from sweeps.verdicts.advice import advice
from sweeps.verdicts.variables import model_named, models_named, read_for

# The likelihood, the start, the fixed values, the priors and the observation, as users give them.
Fitting = tuple[Any, Any, Any, Any, Any]

POOLED = "pooled"
# The noises are correlated in both, or weather that the variables share would pass for a link.
_USUAL_COMMUNITIES = ("{}_correlated", "{}_unlinked_correlated")
_USUAL_ALONE = {"gompertz": "Gompertz", "linear": "OU"}


class Measured(NamedTuple):
    """Each is checked against the other. The series of a pool run over `member`."""

    series: xr.DataArray
    candidates: CandidateSet

    @classmethod
    def read(
        cls,
        candidates: Candidates,
        data: Any,
        options: Mapping[str, Any],
        fitting: Fitting,
        pooled: bool = False,
        exposure: Any = None,
        variables: Any = None,
        covariates: Any = None,
    ) -> Self:
        """From users' arguments: the `options` of reading, and those of `CandidateSet.of`."""
        models = models_named(candidates, variables, covariates)
        series = read_for(models, data, options, variables, covariates, exposure)
        return cls.of(series, candidates_for(models, series, fitting, exposure), pooled)

    @classmethod
    def of(cls, series: xr.DataArray, candidates: CandidateSet, pooled: bool = False) -> Self:
        """The series gain a note for each choice that is made here."""
        candidates.check_values(series.values.reshape(len(series), -1), [*series["series"].values])
        if (np.diff(series["t"].values) == 0).any():
            for name, data in each_sample(series).items():
                candidates.check_times(data, repr(name))
        if pooled:
            series = _poolable(series, candidates).rename(series="member")
        values, notes = candidates.lift_zeros(series.values, pooled)
        series = series.copy(data=values) if notes else series
        if candidates.observation is None and candidates.has_error:
            given = " and ".join(candidates.precisions).replace("_", " ")
            notes.append(Note("law_guessed", law=candidates.first.law.name, given=given))
        if exposure := candidates.first.exposure:
            notes += [Note("uneven_exposure")] * (exposure == math.inf)
            for data in _each_data(series):  # One that is too long is an error, not a failed fit.
                if data.transitions.gaps.size:
                    candidates.first.bind(data).objective()
        candidates, remarks = candidates.started(_each_data(series))
        if any(model.is_forced for model in candidates.models):
            _check_forcing(series, candidates)
            if "time_unit" in series.attrs:
                clock = {"unit": series.attrs["time_unit"], "origin": series.attrs.get("origin")}
                remarks.append(Note("clock", **clock))
        return cls(with_notes(series, map(str, notes + remarks)), candidates)

    @property
    def attrs(self) -> dict[str, str]:
        """Those that every result has."""
        return {
            "notes": self.series.attrs.get("notes", ""),
            "comparison": self.candidates.to_json(),
        }

    def warm_up(self, progress: bool) -> None:
        """Compile the kernels on all cores, so that workers need not each do so."""
        own = self.candidates.candidates
        checked = (
            self.candidates.with_any_error.candidates if self.candidates.observation is None else ()
        )
        fitted = [*own, *(each.exact for each in own), *checked]
        warm_up(parts_for(fitted, own), progress=progress)


def _check_forcing(series: xr.DataArray, candidates: CandidateSet) -> None:
    """Raise here what would fail the fits: a covariate that ends too soon, or is constant."""
    forced = [each for each in candidates.plainest if each.model.is_forced]
    for (name, data), candidate in product(each_sample(series).items(), forced):
        if (target := candidate.bind(data)).refusal() is None:
            try:
                target.objective()
            except InputError as error:
                raise InputError(f"In {name!r}: {error}") from None
            for covariate in constant_covariates(data, [candidate.model]):
                raise InputError(
                    f"The covariate {covariate} is constant over {name!r}, so its effect cannot be "
                    "told from the level. Leave it out; if it differs between series, pool them."
                )


def constant_covariates(data: Data, models: Sequence[Model]) -> list[str]:
    """Those of the models' covariates that have one value at all points."""
    series, at = np.nonzero(data.present.any(axis=1))
    needed = dict.fromkeys(name for model in models for name in model.covariates)
    return [name for name in needed if not np.ptp(data.covariate(name).at(data.t[at], series))]


def precisions_of(series: xr.DataArray) -> list[str]:
    return [name for name in PRECISIONS if name in series.coords]


def candidates_for(
    models: Sequence[Model], series: xr.DataArray, fitting: Fitting, exposure: Any
) -> CandidateSet:
    """With the series' precisions and exposure."""
    return CandidateSet.of(models, *fitting, exposure_of(series, exposure), precisions_of(series))


def exposure_of(series: xr.DataArray, exposure: Any) -> float:
    """The time that users' `exposure` stands for in these series."""
    t = series["t"].values
    step = Data.of(t, t=t).step if exposure is not None and t.ndim == 1 else math.nan
    return get_exposure(exposure, step)


def given_precisions(depth: Any, error_bars: Any) -> dict[str, Any]:
    """Those of the two that were given, as options of `read_series`."""
    pairs = zip(PRECISIONS, (depth, error_bars), strict=True)
    return {name: value for name, value in pairs if value is not None}


def each_sample(series: xr.DataArray) -> dict[str, Data]:
    """Every series by name, without its missing points. The members of a pool are one sample."""
    names = [POOLED] if "member" in series.dims else map(str, series["series"].values)
    return dict(zip(names, _each_data(series), strict=True))


def _each_data(series: xr.DataArray) -> Iterator[Data]:
    y = _by_variable(series)
    t = np.broadcast_to(series["t"].values, (len(y), y.shape[-1]))
    beside = {n: _by_variable(series[n].broadcast_like(series)) for n in precisions_of(series)}
    # A variable that a series lacks has no covariate either.
    drivers = {
        name: np.fmax.reduce(_by_variable(series[COVARIATE + name].broadcast_like(series)), axis=1)
        for name in covariates_in(series)
    }
    for rows in [slice(None)] if "member" in series.dims else map(slice, range(len(y)), count(1)):
        kept = ~np.isnan(y[rows]).all(axis=(0, 1))
        kept[0] |= not kept.any()
        shape = -1, np.count_nonzero(kept)
        own = {name: each[rows, :, kept].reshape(shape) for name, each in beside.items()}
        data = Data.of(y[rows, :, kept].reshape(shape), t=t[rows][0, kept], **own)
        found = {name: _covariate(t[rows][0], each[rows]) for name, each in drivers.items()}
        yield replace(data.as_variables(y.shape[1]), covariates=found)


def _covariate(t: Floats, values: Floats) -> Covariate:
    """At the times where it is known, and in one row if the series share it: both save work."""
    is_shared = np.array_equal(values[1:], values[:-1], equal_nan=True)
    known = np.asarray(~np.isnan(values).all(axis=0))
    known[0] |= not known.any()
    return Covariate(t[known], values[: 1 if is_shared else None, known])


def _by_variable(series: xr.DataArray) -> Any:
    """The values over (series, variable, t)."""
    return series.values if VARIABLE in series.dims else series.values[:, None]


def usual_models(growth: str, variables: Any, covariates: Any) -> list[Model]:
    """A model without the covariates and with them; or else communities with and without links."""
    own = [name.format(growth) for name in _USUAL_COMMUNITIES]
    if covariates:
        plain = own[0] if len(variables or ()) > 1 else _USUAL_ALONE[growth]
        own = [plain, "+".join([plain, *(each.replace("+", "_") for each in covariates)])]
    return [model_named(name, variables, covariates) for name in own]


def usual_models_for(
    variables: Any, covariates: Any, observation: str | None, exposure: Any, series: xr.DataArray
) -> tuple[list[Model], xr.DataArray]:
    """Gompertz's if they can be fitted and else linear ones, and the series with a note of it."""
    models = usual_models("gompertz", variables, covariates)
    law = plainest_law(precisions_of(series)) if is_auto(observation or AUTO) else observation
    reason = "all values are positive, so the drift is linear in their logarithms"
    is_positive = not (series.values <= 0).any()
    is_logarithmic = is_positive and all(_takes(model, law, exposure) for model in models)
    if not is_logarithmic:
        models = usual_models("linear", variables, covariates)
        reason = "Gompertz growth takes only lognormal error, and no exposure"
        reason = reason if is_positive else "some values are not positive"
    note = (
        f"Comparing {models[0].name}, in which each variable affects the others, with "
        f"{models[1].name}, in which none does ({reason}). a_u_v is the effect of v on u, and "
        "rho_u_v the correlation of their noises. --models chooses others."
    )
    if covariates:
        name, level = models[1].covariates[0], "log x" if is_logarithmic else "x"
        effect = f"The level of {level} is mu + b_{name}*{name}{' + ...' * (len(covariates) > 1)}"
        if models[0].is_system:
            effect = f"b_u_{name} is the effect of {name} on the growth of u"
        elif is_logarithmic:
            effect += "; τ is 1/k there, but that of x itself without covariates, so compare k"
        note = (
            f"Comparing {models[0].name} with {models[1].name}, whose level follows "
            f"{', '.join(covariates)} ({reason}). {effect}. --models chooses others."
        )
    return models, with_notes(series, [note])


def _takes(model: Model, law: Any, exposure: Any) -> bool:
    duration = get_exposure(exposure)
    try:
        candidate_of(model, law, exposure=duration)
    except InputError:
        return False
    return True


def admitting(
    models: list[Model], observation: str | None, series: xr.DataArray, exposure: Any = None
) -> tuple[list[Model], xr.DataArray]:
    """Those of the usual models that suit the measurement, and the series with a note of it."""
    if get_exposure(exposure):
        able = [model for model in models if _takes(model, None, exposure)]
        left_out = ", ".join(model.name for model in models if model not in able)
        note = f"Left out {left_out}, since an exposure needs a linear model, such as OU+memory."
        return able, with_notes(series, [note] * bool(left_out))
    precisions, auto = precisions_of(series), is_auto(observation)
    if auto and not precisions and are_counts(series.values.ravel()):
        precisions = [DEPTH]  # One model that cannot count would make them continuous values.
    law = plainest_law(precisions) if auto or observation is None else get_law(observation)
    left_out = ", ".join(model.name for model in models if not law.admits(model))
    notes = [f"Left out {left_out}, since {law.name} error needs x > 0."] if left_out else []
    return [model for model in models if law.admits(model)], with_notes(series, notes)


def _poolable(data: xr.DataArray, candidates: CandidateSet) -> xr.DataArray:
    """The series that every candidate can take, so that all see the same points."""
    if "t" not in data.dims:
        raise InputError(
            "A pooled fit needs series measured at common times, and these share almost none. "
            "Round the times to a common grid, or give fewer series."
        )
    refused: Any = candidates.refused(_by_variable(data)).any(axis=(2, 3))
    outside = refused.any(axis=0)
    present: Any = ~np.isnan(_by_variable(data))
    if candidates.first.exposure == math.inf:  # It takes two times to know its length.
        present = present.any(axis=1)
    short = present.reshape(len(data), -1).sum(axis=1) < 2
    refusing = ", ".join(np.array(candidates.names)[refused.any(axis=1)])
    if outside.all():
        raise InputError(
            f"Every series has values that {refusing} cannot take, such as zeros or negative "
            f"values. {advice(data, candidates)}"
        )
    if (outside | short).all():
        raise InputError("No series has two points to pool. Check how the data were read.")
    names = data["series"].values
    notes = [
        f"Left out of the pool {int(rows.sum()):,} series {why}: {some(names[rows])}."
        for rows, why in (
            (outside, f"with values that {refusing} cannot take, such as zeros"),
            (short & ~outside, "with fewer than two points"),
        )
        if rows.any()
    ]
    notes += [advice(data.isel(series=outside), candidates)] if outside.any() else []
    return with_notes(data.isel(series=~(outside | short)), notes)
