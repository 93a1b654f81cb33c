"""Whether the first point of a series counts: one choice for all the models that are compared."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.core.error_laws import SIGMA
from sweeps.engines.stationary import correlation_times
from sweeps.estimate.batch import fit_batch
from sweeps.models import Model

Floats = NDArray[np.float64]
Fixed = Mapping[str, float] | None

# Gains in log-likelihood from dropping the stationary law: one that rules such a law out, and one
# that is worth a note. Chance gives a random walk, the nearest thing to a stationary series that
# has no law, about 1, and the best of n of them log n more.
_DECISIVE, _NOTABLE = 10.0, 2.0
# A law that gives the range of a series less probability than this is out of the series' reach.
_REMOTE = 1e-4
# That probability is summed over so many of the series' quantiles.
_QUANTILES = 16
# Series examined for each model, among those whose rough estimates cast doubt on the law.
_SUSPECTS = 8


class Start(NamedTuple):
    """The initial condition to fit with, and a sentence if it is in doubt or was not asked for."""

    initial: str
    note: str = ""

    @property
    def attrs(self) -> dict[str, str]:
        return {name: value for name, value in self._asdict().items() if value}


def choose_initial(
    models: Iterable[tuple[Model, Fixed]], initial: str, data: Iterable[tuple[Floats, Floats]] = ()
) -> Start:
    """Conditional for all, if any model lacks a stationary law; else `initial`.

    `models` pairs each model with its fixed parameters. A formula that has a law only for some
    parameters lacks one if the `data`, pairs of rows and their gaps, plainly call for others, or
    for a law that lies far beyond them, as a growth curve may.
    """
    if initial != "stationary":
        return Start(initial)
    models, data = [(model, _own(model, fixed)) for model, fixed in models], list(data)
    if names := [model.name for model, fixed in models if model.is_never_stationary(fixed)]:
        return _conditional(names, "")
    gains = [
        (model.name, max((_gain_without_law(model, fixed, *each) for each in data), default=0.0))
        for model, fixed in models
        if not model.regulated
    ]
    if names := [name for name, gain in gains if gain > _DECISIVE]:
        return _conditional(names, " within reach of these data")
    if names := [name for name, gain in gains if gain > _NOTABLE]:
        return Start(
            initial,
            f"{', '.join(dict.fromkeys(names))} would fit better if the first point were not a "
            'draw from a stationary law. To drop that assumption, set initial to "conditional".',
        )
    return Start(initial)


def _conditional(names: list[str], where: str) -> Start:
    names = list(dict.fromkeys(names))
    return Start(
        "conditional",
        f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no stationary law{where}, "
        "so every fit is conditional on the first point.",
    )


def _own(model: Model, fixed: Fixed) -> Fixed:
    """Without the size of the observation error, which has no bearing on a stationary law."""
    if not isinstance(fixed, Mapping) or SIGMA in model.parameters:
        return fixed
    return {name: value for name, value in fixed.items() if name != SIGMA}


def _judge_law(model: Model, params: Floats, x: Floats) -> tuple[bool, bool]:
    """Whether the series x visits the bulk of a stationary law, and whether it starts there."""
    from kernels.stationary.density import stationary_log_density

    x = x[~np.isnan(x)]
    points = np.sort(x)[np.linspace(0, len(x) - 1, _QUANTILES).astype(int)]
    sde = model.kernel_form()
    density = np.exp(stationary_log_density(sde, params.copy(), np.append(points, x[0])))
    mass = 0.5 * (density[:-2] + density[1:-1]) @ np.diff(points)
    return mass > _REMOTE, density[-1] * np.ptp(points) > _REMOTE


def _gain_without_law(model: Model, fixed: Fixed, rows: Floats, gaps: Floats) -> float:
    """The most that a row's log L gains from dropping the law, less what chance would give.

    A series that comes to its law from afar never gains decisively, since the law is there.
    """

    def suspects(x: Floats, likelihood: str) -> Iterator[tuple[Floats, float, bool]]:
        fits = fit_batch(model, x, gaps, likelihood, initial="conditional", fixed=fixed)
        for index in np.flatnonzero(np.isfinite(fits.loglik)):
            visits, starts = _judge_law(model, fits.finite_estimate[index], x[index])
            if not (visits and starts):
                yield x[index, None], fits.loglik[index], visits

    if not (gaps > 0).all():
        return 0.0
    most = 0.0
    for suspect, _, _ in islice(suspects(rows, "path_integral"), _SUSPECTS):
        for row, free, visits in suspects(suspect, "exact"):
            held = fit_batch(model, row, gaps, "exact", fixed=fixed).finite_estimate
            gain = math.inf
            if not np.isnan(correlation_times(model, held)[0]):
                values = dict(zip(model.parameters, held[0], strict=True))
                bound = fit_batch(model, row, gaps, "exact", initial="conditional", fixed=values)
                gain = np.nan_to_num(free - bound.loglik[0], nan=gain) - math.log(len(rows))
            most = max(most, min(gain, _DECISIVE) if visits else gain)
        if most > _DECISIVE:
            break
    return most
