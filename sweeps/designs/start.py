"""Where a design's series start, and the times on which they move from there."""

import math

from sweeps.checks import check_number
from sweeps.core.constraints import check_inside
from sweeps.designs.pilot import Pilot
from sweeps.designs.truth import Truth
from sweeps.engines import stationary
from sweeps.errors import InputError
from sweeps.verdicts.comparison import Comparison


def starting_point(
    comparison: Comparison, truth: Truth, x0: float | None, pilot: Pilot | None
) -> tuple[float | None, list[str]]:
    """The first point of every series, or None for stationary draws; and a note that says so."""
    source = ""
    if x0 is None:
        lawless = [m.name for m in comparison.models if not m.is_stationary(truth[m.name])]
        if not lawless:
            return None, []
        if pilot is None:
            raise InputError(
                f"{lawless[0]} has no stationary law at {truth[lawless[0]]} to start series from. "
                "Give their first point as x0, or --x0."
            )
        x0, source = pilot.last_state(comparison.models), ", as the pilot ends"
    x0 = check_number("x0", x0)
    for model in comparison.models:
        check_inside(model, "x0", x0)
    return x0, [f"Series start at {x0:.4g}{source}, and every fit is conditional on that point."]


def time_scales(
    comparison: Comparison, truth: Truth, x0: float | None
) -> tuple[dict[str, float], list[float]]:
    """Each model's τ, NaN if it has no stationary law; and the times to search around."""
    tau = dict.fromkeys(comparison.names, math.nan)
    for model in comparison.models:
        params = truth[model.name]
        if model.is_stationary(params):
            tau[model.name] = stationary.tau(model, params)
            if not 0 < tau[model.name] < math.inf:
                raise InputError(
                    f"{model.name} has no finite correlation time at {params}; "
                    "choose other parameters."
                )
    if x0 is None or not all(map(math.isnan, tau.values())):
        return tau, [time for time in tau.values() if time > 0]
    times = []
    for model in comparison.models:
        drift, noise = map(float, model.coefficients(truth[model.name], x0))
        # The noise changes x by its own size; the drift outruns the noise.
        both = [(x0 / noise) ** 2, (noise / drift) ** 2 if drift else 0.0]
        times.append(min((time for time in both if time > 0), default=1.0))
    return tau, times
