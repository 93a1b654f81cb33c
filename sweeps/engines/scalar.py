"""What the two engines for one variable share: simulation, τ, and the set-up of their kernels."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels.fitting import layout
from kernels.fitting.layout import Options, Plan
from kernels.layout import Sde
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, Engine, Seeds
from sweeps.core.data import Data
from sweeps.core.fits import Fits
from sweeps.core.likelihoods import Bridge, PathIntegral
from sweeps.core.parameters import kernel_row
from sweeps.engines.simulation import observe, plain, simulate_batch
from sweeps.engines.stationary import correlation_times
from sweeps.models import Model
from sweeps.models.model import Interval
from sweeps.models.programs import preset, remembered, working_copy


class ScalarEngine(Engine):
    """A vector θ holds the model's parameters, and then the error's size if the law has one."""

    def supports(self, candidate: Candidate) -> bool:
        return candidate.model.is_simple and not (candidate.exposure or candidate.law.parts)

    def simulate(
        self, candidate: Candidate, theta: Floats, like: Data, seeds: Seeds, x0: ArrayLike | None
    ) -> Floats:
        gaps, law, x0 = like.gaps, candidate.law, None if x0 is None else np.ravel(x0)
        x = simulate_batch(candidate.model, candidate.process(theta), gaps[gaps > 0], seeds, x0=x0)
        x = x if gaps.all() else x[:, np.append(0, np.cumsum(gaps > 0))]
        return observe(law, law.size(theta), x, law.scale(like), seeds)[:, None]

    def tau(self, candidate: Candidate, thetas: Floats) -> Floats:
        return correlation_times(candidate.model, thetas[:, : len(candidate.model.parameters)])

    def simulation_seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        steps = 0.0 if candidate.model.has_closed_form or dt_over_tau > 30 else 15 * dt_over_tau
        observing = 0.0 if candidate.law.is_none else 2e-5 + 3e-8 * points
        return 1e-6 + points * (3e-8 + 6e-9 * steps) + observing

    def kernels(self, candidate: Candidate, simulated: bool) -> set[str]:
        form = "closed" if candidate.model.has_closed_form else "numerical"
        if simulated:
            return {f"simulate-{form}"}
        parts = {"exact": f"exact-{form}", "bridge": "bridge"}
        return {"fit", parts.get(candidate.likelihood.kind, "fit")}


class Setup(NamedTuple):
    """What the fitting kernels take besides the data, for one thread to use."""

    density: int
    euler: int
    work: Floats
    sde: Sde
    plan: Plan
    options: Options

    @classmethod
    def of(cls, candidate: Candidate) -> "Setup":
        """For the candidate's process, without its error."""
        from kernels.densities import density_for, work_space

        sde, hidden = candidate.model.kernel_form(), candidate.hidden
        densities = density_for(candidate.likelihood.kind, sde), density_for("path_integral", sde)
        return cls(*densities, work_space(), sde, plan_of(hidden), _options(hidden))

    def fit(self, x: Floats, gaps: Floats, seeds: Seeds) -> Fits:
        """A fit for each seed, to rows x that have no error."""
        from kernels.fitting.batch import fit_rows

        rows = fit_rows(*self, plain(x), plain(gaps), seeds)
        count = len(self.plan.table)
        estimate, stderr, finite = (
            rows[:, layout.ESTIMATES :].reshape(len(rows), 3, count).swapaxes(0, 1)
        )
        return Fits(
            estimate,
            stderr,
            finite,
            loglik=rows[:, layout.LOGLIK],
            loglik_error=rows[:, layout.LOGLIK_ERROR],
            log_prior=rows[:, layout.LOG_PRIOR],
            points=rows[:, layout.POINTS].astype(np.int64),
            status=rows[:, layout.STATUS].astype(np.uint8),
        )


def _options(candidate: Candidate) -> Options:
    model, likelihood, stationary = (
        candidate.model,
        candidate.likelihood,
        candidate.initial == "stationary",
    )
    need = layout.ALWAYS_STATIONARY if model.regulated or stationary else layout.MAYBE_STATIONARY
    if model.is_never_stationary(candidate.parameters.fixed):
        need, stationary = layout.NEVER_STATIONARY, False
    path = likelihood if isinstance(likelihood, PathIntegral) else PathIntegral()
    bridge = likelihood if isinstance(likelihood, Bridge) else Bridge()
    kind = {"path_integral": layout.PATH_INTEGRAL, "bridge": layout.BRIDGE, "exact": layout.EXACT}
    return Options(
        kind=kind[likelihood.kind],
        # Closed-form estimates may have no stationary distribution, so they are scored without.
        stationary_start=stationary and path is not likelihood and bridge.refine,
        ito=path.drift == "ito",
        gaussian_noise=path.noise == "gaussian",
        refine=bridge.refine,
        ou_reference=bridge.reference == "ou",
        paths=bridge.paths,
        step=math.nan if bridge.step is None else bridge.step,
        stationarity=need,
    )


def plan_of(candidate: Candidate) -> Plan:
    """The programs and the table with which a candidate without error is fitted."""
    model, free, fixed = candidate.model, candidate.parameters.free, candidate.parameters.fixed
    priors = candidate.parameters.priors
    shared = _derive_plan(model, tuple(free.items()), tuple(sorted(priors)))
    plan = Plan(*map(working_copy, shared[:5]), shared.table.copy(), *shared[6:])  # type: ignore[call-arg,arg-type]
    for row, name in zip(plan.table, model.parameters, strict=True):
        low, high = free.get(name, (-math.inf, math.inf))
        row[[layout.LOW, layout.HIGH]] = low, high
        row[layout.START] = (
            fixed[name] if name in fixed else _start(model.start.get(name), low, high)
        )
        row[layout.GIVEN] = row[layout.START] == model.start.get(name)
        if name in priors:
            row[layout.PRIOR :] = kernel_row(priors[name])
    preset(plan.decode, len(free), plan.table[:, layout.START])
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
