"""Simulate and fit batches of series as plain arrays. Sweeps and measured series both end here.

The kernels are imported late, so that planning a sweep needs no numba.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels import layout as model_layout
from kernels.fitting import layout
from sweeps.checks import check_gaps, check_positive
from sweeps.core.constraints import check_constraints, check_inside
from sweeps.core.error_laws import EXACTLY, NONE, ErrorLaw, Observation, check_law, observe_batch
from sweeps.core.likelihoods import (
    Bridge,
    Likelihood,
    LikelihoodLike,
    PathIntegral,
    get_likelihood,
)
from sweeps.core.priors import PriorLike
from sweeps.core.seeds import derive_seeds, scramble
from sweeps.engines.search import Setup
from sweeps.errors import InputError
from sweeps.estimate.cost import seconds_per_series
from sweeps.estimate.error_size import split_size
from sweeps.estimate.observed_fit import fit_observed
from sweeps.models import Model, get_model

__all__ = [
    "Fits",
    "check_fit_options",
    "derive_seeds",
    "fit_batch",
    "observe_batch",
    "seconds_per_series",
    "simulate_batch",
]
Floats = NDArray[np.float64]


class Fits(NamedTuple):
    """Results for R series and P parameters."""

    estimate: Floats  # (R, P)
    stderr: Floats  # (R, P)
    loglik: Floats
    loglik_error: Floats
    log_prior: Floats
    status: NDArray[np.uint8]
    points: NDArray[np.int64]
    finite_estimate: Floats  # (R, P): an infinite rate replaced by one as good


def _plain(values: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """The one kind of array that the kernels are compiled for."""
    return np.require(values, dtype, ["C", "W", "A", "E"])


@lru_cache(maxsize=32)
def _tables(
    model: Model, params: tuple[float, ...], start_range: tuple[float, ...], duration: float
) -> Any:
    from kernels.simulation.tables import UnsupportedNoiseError, build_tables

    vector = np.array(params, dtype=float)
    try:
        return build_tables(model.kernel_form(), vector, start_range, 1.0, duration)
    except UnsupportedNoiseError:
        raise InputError(
            f"{model.name} cannot be simulated, since its diffusion {model.diffusion!r} jumps. "
            "Smooth the jump, with tanh for example."
        ) from None


def simulate_batch(
    model: str | Model,
    params: Mapping[str, float],
    gaps: ArrayLike,
    seeds: ArrayLike,
    *,
    x0: ArrayLike | None = None,
) -> Floats:
    """Series of shape (len(seeds), len(gaps) + 1), from x0 or else from the stationary law."""
    from kernels.program import tabulate
    from kernels.simulation.closed_form import sample_closed_form
    from kernels.simulation.generator import new_generator
    from kernels.simulation.stepping import sample_by_steps

    model = get_model(model)
    vector, sde = model.check_params(params, stationary=x0 is None), model.kernel_form()
    gaps, seeds = _plain(check_positive("dt", gaps)), _plain(seeds, np.uint64)
    starts = np.empty(len(seeds))
    starts[:] = math.nan if x0 is None else check_inside(model, "x0", x0)
    rng, state = new_generator()
    if sde.form != model_layout.NUMERICAL:
        constants = tuple(tabulate(sde.program, vector, 0, np.ones(1))[:4, 0])
        return sample_closed_form(rng, state, constants, sde.form, gaps, seeds, starts)
    start_range = () if x0 is None or not len(starts) else (starts.min(), starts.max())
    # Rounded up, so that series of similar length share their tables.
    duration = 16.0 ** math.ceil(math.log(gaps.sum(), 16)) if start_range and len(gaps) else 1.0
    tables = _tables(model, tuple(vector), start_range, duration)
    series = sample_by_steps(rng, state, sde, tables, gaps, seeds, starts)
    if len(series) < len(seeds):
        raise InputError(
            f"{model.name} cannot be simulated over gaps of up to {gaps.max():g}, for a time of "
            f"{gaps.sum():g}: its drift changes too fast for that. Choose a shorter dt or series."
        )
    return series


def _plan(
    model: Model,
    likelihood: Likelihood,
    initial: str,
    fixed: Mapping[str, float] | None,
    priors: Mapping[str, PriorLike] | None,
) -> layout.Plan:
    from sweeps.estimate.fit_plan import plan_fit

    plan = plan_fit(model, *check_constraints(model, initial, fixed, priors))
    if isinstance(likelihood, PathIntegral) and likelihood.drift == "ito" and not plan.closed:
        raise InputError(
            f"drift = 'ito' needs closed-form estimates, which {model.name} lacks here. "
            "Fix the parameters that it is not linear in, drop the priors, or use drift = 'sums'."
        )
    return plan


def _check_law(model: Model, likelihood: Likelihood, law: ErrorLaw) -> None:
    if law.is_none:
        return
    check_law(model, law)
    if likelihood.kind != "exact":
        raise InputError(
            f"The likelihood {likelihood.kind!r} cannot model observation {law.name!r}. "
            "Use the likelihood 'exact', or observation 'none' to ignore the error."
        )


def check_fit_options(
    model: str | Model,
    likelihood: LikelihoodLike,
    *,
    initial: str = "stationary",
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    law: ErrorLaw = NONE,
) -> None:
    """Raise the error that `fit_batch` would raise for these options."""
    model, likelihood = get_model(model), get_likelihood(likelihood)
    _check_law(model, likelihood, law)
    fixed, priors, _ = split_size(law, fixed, priors)
    check_constraints(model, initial, fixed, priors)
    if isinstance(likelihood, PathIntegral) and likelihood.drift == "ito":
        _plan(model, likelihood, initial, fixed, priors)


def _law(model: Model, initial: str, fixed: Mapping[str, float] | None) -> int:
    if model.is_never_stationary(fixed):
        return layout.LAW_ABSENT
    required = model.regulated or initial == "stationary"
    return layout.LAW_REQUIRED if required else layout.LAW_OPTIONAL


def _options(likelihood: Likelihood, initial: str, law: int) -> layout.Options:
    path = likelihood if isinstance(likelihood, PathIntegral) else PathIntegral()
    bridge = likelihood if isinstance(likelihood, Bridge) else Bridge()
    kind = {"path_integral": layout.PATH_INTEGRAL, "bridge": layout.BRIDGE, "exact": layout.EXACT}
    # Closed-form estimates may have no stationary law, so they are always scored without one.
    maximised = path is not likelihood and bridge.refine
    return layout.Options(
        kind=kind[likelihood.kind],
        stationary_start=maximised and initial == "stationary" and law != layout.LAW_ABSENT,
        ito=path.drift == "ito",
        gaussian_noise=path.noise == "gaussian",
        refine=bridge.refine,
        ou_reference=bridge.reference == "ou",
        paths=bridge.paths,
        step=math.nan if bridge.step is None else bridge.step,
        law=law,
    )


def fit_batch(
    model: str | Model,
    x: ArrayLike,
    gaps: ArrayLike,
    likelihood: LikelihoodLike,
    *,
    initial: str = "stationary",
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    pooled: bool = False,
    seeds: ArrayLike | None = None,
    observation: Observation = EXACTLY,
) -> Fits:
    """Fit each row of x, shape (R, len(gaps) + 1), or all as one. NaN is a missing point.

    `seeds` gives each row's bridges their own random numbers; without it they share them.
    Under an error law a gap may be 0, and the parameters are those of `ErrorLaw.parameters`.
    """
    from kernels.densities import density_for, work_space
    from kernels.fitting.batch import fit_rows

    model, likelihood = get_model(model), get_likelihood(likelihood)
    _check_law(model, likelihood, observation.law)
    fixed, priors, size = split_size(observation.law, fixed, priors)
    plan, sde = _plan(model, likelihood, initial, fixed, priors), model.kernel_form()
    x, gaps = _plain(x), _plain(check_gaps(gaps, repeats=not observation.law.is_none))
    if x.ndim != 2 or gaps.shape != (x.shape[1] - 1,) or not len(x):
        raise InputError(f"x has shape {x.shape} and gaps {gaps.shape}; give (R, M) and (M - 1,).")
    seeds = np.zeros(len(x), np.uint64) if seeds is None else _plain(seeds, np.uint64)
    if seeds.shape != (len(x),):
        raise InputError(f"seeds has shape {seeds.shape}; give one for each of {len(x)} rows.")
    own = derive_seeds("bridge", getattr(likelihood, "seed", 0), replicates=[0])
    seeds = scramble((seeds[:1] if pooled else seeds) ^ own)
    densities = density_for(likelihood.kind, sde), density_for("path_integral", sde)
    options = _options(likelihood, initial, _law(model, initial, fixed))
    setup = Setup(*densities, work_space(), sde, plan, options)
    if observation.law.is_none:
        rows = fit_rows(*setup, x, gaps, seeds)
    else:
        rows = fit_observed(model, setup, observation, size, x, gaps, pooled)
    estimate, errors, finite = np.split(rows[:, layout.ESTIMATES :], 3, axis=1)
    return Fits(
        estimate,
        errors,
        loglik=rows[:, layout.LOGLIK],
        loglik_error=rows[:, layout.LOGLIK_ERROR],
        log_prior=rows[:, layout.LOG_PRIOR],
        status=rows[:, layout.STATUS].astype(np.uint8),
        points=rows[:, layout.POINTS].astype(np.int64),
        finite_estimate=finite,
    )
