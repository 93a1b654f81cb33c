"""Turn a model, its fixed parameters and its priors into the plan that the kernels follow."""

import math
from collections.abc import Mapping
from functools import lru_cache

from kernels.fitting import layout
from kernels.fitting.layout import Plan
from sweeps.core.priors import Prior, kernel_row
from sweeps.models import Model
from sweeps.models.model import Interval
from sweeps.models.programs import preset, remembered, working_copy


def plan_fit(
    model: Model,
    fixed: Mapping[str, float],
    priors: Mapping[str, Prior],
    bounds: Mapping[str, Interval],
) -> Plan:
    """A plan for one call to use. `bounds` are those of the free parameters."""
    shared = _derive_plan(model, tuple(bounds.items()), tuple(sorted(priors)))
    plan = Plan(*map(working_copy, shared[:5]), shared.table.copy(), *shared[6:])  # type: ignore[call-arg,arg-type]
    for row, name in zip(plan.table, model.parameters, strict=True):
        low, high = bounds.get(name, (-math.inf, math.inf))
        row[[layout.LOW, layout.HIGH]] = low, high
        row[layout.START] = (
            fixed[name] if name in fixed else _start(model.start.get(name), low, high)
        )
        row[layout.GIVEN] = row[layout.START] == model.start.get(name)
        if name in priors:
            row[layout.PRIOR :] = kernel_row(priors[name])
    preset(plan.decode, len(bounds), plan.table[:, layout.START])
    return plan


def _start(given: float | None, low: float, high: float) -> float:
    for value in (
        given,
        1.0,
        0.5 * (low + high),
        low + max(1.0, abs(low)),
        high - max(1.0, abs(high)),
    ):
        if value is not None and low < value < high:
            return value
    return low


@lru_cache(maxsize=256)
def _derive_plan(
    model: Model, bounds: tuple[tuple[str, Interval], ...], with_prior: tuple[str, ...]
) -> Plan:
    def derive() -> Plan:
        from sweeps.models.plan import derive_plan

        return derive_plan(model, bounds, with_prior)

    return remembered((model.to_dict(), bounds, with_prior), derive)
