"""Series that were read, matched with the candidates that are to be fitted to them."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from sweeps.core.data import PRECISIONS, Data
from sweeps.core.error_laws import DEPTH, are_counts, get_law, is_auto, plainest_law
from sweeps.core.notes import Note
from sweeps.engines.compiling import parts_for, warm_up
from sweeps.errors import InputError
from sweeps.estimate.candidates import Candidates, CandidateSet, get_models
from sweeps.io.preparing import load
from sweeps.models import Model
from sweeps.notes import some, with_notes
from sweeps.verdicts.advice import advice

POOLED = "pooled"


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
        fitting: tuple[Any, Any, Any, Any, Any],
        pooled: bool = False,
    ) -> Self:
        """From users' arguments: the `options` of reading, and those of `CandidateSet.of`."""
        models, series = get_models(candidates), load(data, options)
        return cls.of(
            series, CandidateSet.of(models, *fitting, precisions=precisions_of(series)), pooled
        )

    @classmethod
    def of(cls, series: xr.DataArray, candidates: CandidateSet, pooled: bool = False) -> Self:
        """The series gain a note for each choice that is made here."""
        candidates.check_values(series.values, series["series"].values.tolist())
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
        candidates, remarks = candidates.started(_each_data(series))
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


def precisions_of(series: xr.DataArray) -> list[str]:
    return [name for name in PRECISIONS if name in series.coords]


def given_precisions(depth: Any, error_bars: Any) -> dict[str, Any]:
    """Those of the two that were given, as options of `read_series`."""
    pairs = zip(PRECISIONS, (depth, error_bars), strict=True)
    return {name: value for name, value in pairs if value is not None}


def each_sample(series: xr.DataArray) -> dict[str, Data]:
    """Every series by name, without its missing points. The members of a pool are one sample."""
    names = [POOLED] if "member" in series.dims else map(str, series["series"].values)
    return dict(zip(names, _each_data(series), strict=True))


def _each_data(series: xr.DataArray) -> Iterator[Data]:
    y, t = series.values, np.broadcast_to(series["t"].values, series.shape)
    beside = {name: series[name].broadcast_like(series).values for name in precisions_of(series)}
    for rows in [slice(None)] if "member" in series.dims else map(slice, range(len(y)), count(1)):
        kept = ~np.isnan(y[rows]).all(axis=0)
        kept[0] |= not kept.any()
        own = {name: each[rows, kept] for name, each in beside.items()}
        yield Data.of(y[rows, kept], t=t[rows][0, kept], **own)


def admitting(
    models: list[Model], observation: str | None, series: xr.DataArray
) -> tuple[list[Model], xr.DataArray]:
    """Those of the usual models that the error law admits, and the series with a note of it."""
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
    refused: Any = candidates.refused(data.values).any(axis=2)
    outside = refused.any(axis=0)
    short = (~np.isnan(data.values)).sum(axis=1) < 2
    refusing = ", ".join(np.array(candidates.names)[refused.any(axis=1)])
    if outside.all():
        raise InputError(
            f"Every series has values that {refusing} cannot take, such as zeros or negative "
            f"values. {advice(data)}"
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
    notes += [advice(data.isel(series=outside))] if outside.any() else []
    return with_notes(data.isel(series=~(outside | short)), notes)
