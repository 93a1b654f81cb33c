"""Whether the first point of a series counts: one choice for all the models that are compared."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.inference.batch import fit_batch
from sweeps.inference.observation import SIGMA
from sweeps.inference.stationary import correlation_times
from sweeps.models import Model

Floats = NDArray[np.float64]
Fixed = Mapping[str, float] | None

# The gain in log-likelihood, from dropping the stationary law, that rules such a law out.
# Chance gives a random walk, the nearest thing to a stationary series that has none, about 1.
_DECISIVE = 10.0
# Series examined for each model, among those whose rough estimates have no stationary law.
_SUSPECTS = 8


class Start(NamedTuple):
    """The initial condition to fit with, and a sentence on why, if it is not the one asked for."""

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
    parameters lacks one if the `data`, pairs of rows and their gaps, plainly call for others.
    """
    if initial != "stationary":
        return Start(initial)
    models, data = [(model, _own(model, fixed)) for model, fixed in models], list(data)
    names = [model.name for model, fixed in models if model.is_lawless(fixed)]
    where = ""
    if not names:
        where = " for these data"
        names = [
            model.name
            for model, fixed in models
            if not model.regulated and any(_escapes(model, fixed, *each) for each in data)
        ]
    if not names:
        return Start(initial)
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


def _escapes(model: Model, fixed: Fixed, rows: Floats, gaps: Floats) -> bool:
    """Whether any row is fitted decisively better by parameters with no stationary law."""

    def without_law(x: Floats, likelihood: str) -> tuple[NDArray[np.bool_], Floats]:
        fits = fit_batch(model, x, gaps, likelihood, initial="conditional", fixed=fixed)
        lawless = np.isnan(correlation_times(model, fits.finite_estimate))
        return lawless & np.isfinite(fits.loglik), fits.loglik

    if not (gaps > 0).all():
        return False
    for row in rows[without_law(rows, "path_integral")[0]][:_SUSPECTS, None]:
        lawless, free = without_law(row, "exact")
        if not lawless[0]:
            continue
        held = fit_batch(model, row, gaps, "exact", fixed=fixed).finite_estimate
        if np.isnan(correlation_times(model, held)[0]):
            return True
        values = dict(zip(model.parameters, held[0], strict=True))
        bound = fit_batch(model, row, gaps, "exact", initial="conditional", fixed=values).loglik
        if not free[0] - bound[0] < _DECISIVE:
            return True
    return False
