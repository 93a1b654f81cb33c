"""The likelihood of a linear system on some data: its terms, its states and its maximum."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from kernels.linear.layout import UNFORCED, Problem, new_passes
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, States, Target
from sweeps.core.comparison import TIE_TOLERANCE
from sweeps.core.data import Data
from sweeps.core.fits import Fits, Status
from sweeps.core.maximum import Objective, Peak, maximise
from sweeps.core.parameters import Parameters
from sweeps.engines.forced_records import Pieces
from sweeps.engines.gradients import CompiledObjective
from sweeps.engines.linear_records import from_chart, lay_out
from sweeps.engines.linear_starts import Starts
from sweeps.errors import InputError
from sweeps.models.systems import derived_system, eigenvalues, linear_form

_NONE = np.empty(0)
# A mode that decays this many times within the shortest gap has left hardly a trace.
_FORGOTTEN = 5.0
# A peak is sharp if its rates and sizes have relative errors below this. So many lags are tested.
_SHARP, _LAGS = 0.35, 8


def unsettled(candidate: Candidate, settling: NDArray[np.bool_], remedy: str) -> InputError:
    names = ", ".join(np.array(candidate.model.equations.variables)[settling])
    return InputError(
        f"{candidate.name} has no distribution to start {names} from, since nothing pulls it back "
        f"while the other variables are held. {remedy}, or a drift that does."
    )


class Filter:
    """The filter on one layout of the data, for one thread to use."""

    def __init__(
        self, candidate: Candidate, data: Data, kept: NDArray[np.bool_] | None = None
    ) -> None:
        from kernels.linear.likelihood import compiled

        self.candidate, self.address = candidate, compiled().address
        self.laid = laid = lay_out(candidate, data, kept)
        self.pieces = Pieces(candidate, data, laid) if candidate.model.is_forced else None
        form = self.pieces.form if self.pieces else linear_form(candidate.model.equations)
        passes = new_passes(laid.record, laid.origins, candidate.model.is_forced)
        self.problem = Problem(form, laid.record, UNFORCED, passes)

    def adapt(self, theta: Floats) -> None:
        """Cut the gaps where the forcing at θ needs it."""
        if self.pieces:
            self.problem = self.problem._replace(forcing=self.pieces.forcing(theta))

    def run(self, theta: Floats, terms: Floats = _NONE) -> float:
        """log L in the coordinates s; NaN if θ defines no process."""
        from kernels.fitting.quasi_newton import evaluate

        self.adapt(theta := np.array(theta, dtype=float))
        return float(evaluate(self.address, self.problem, theta, _NONE, terms.reshape(-1)))

    def checked(self, theta: Floats, terms: Floats = _NONE) -> float:
        """The same, with the reason for a θ that defines no process as an error."""
        candidate, settling = self.candidate, self.laid.record.settling
        if math.isnan(value := self.run(theta, terms)):
            stationary = candidate.initial == "stationary"
            candidate.model.check_params(candidate.process(theta), stationary=stationary)
            if not stationary and settling.any() and self.laid.record.gaps.all():
                raise unsettled(candidate, settling, "Measure it, give it other parameters")
        return value

    def residuals(self) -> Floats:
        """v/√S of the last run, by row; NaN where nothing is scored."""
        record, passes = self.laid.record, self.problem.passes
        scored = ~np.isnan(record.y) & (record.flat == 0)
        with np.errstate(all="ignore"):  # The other entries were never written.
            return np.where(scored, passes.v * np.sqrt(passes.weight[passes.node]), math.nan)

    def misfit(self, theta: Floats) -> float:
        return math.nan if math.isnan(self.run(theta)) else float(np.nanmean(self.residuals() ** 2))


class LinearTarget(Target):
    @cached_property
    def _possible(self) -> Data:
        """The data without the values that the candidate cannot produce."""
        if not (refused := self.candidate.refused(self.data.values)).any():
            return self.data
        return replace(self.data, values=np.where(refused, math.nan, self.data.values))

    @cached_property
    def _filter(self) -> Filter:
        return Filter(self.candidate, self._possible)

    @cached_property
    def _jacobian(self) -> Floats:
        """log |ds/dx| of each scored measurement, by row."""
        record = self._filter.laid.record
        logarithmic = derived_system(self.candidate.model.equations).logarithmic[: len(record.size)]
        return np.where(logarithmic & (record.flat == 0) & ~np.isnan(record.y), -record.y, 0.0)

    def terms(self, theta: Floats) -> Floats:
        terms = np.full(self._jacobian.shape, math.nan)
        if len(terms) and math.isnan(self._filter.checked(theta, terms)):
            terms[:] = math.nan
        grid, present = self._filter.laid.on_grid(terms + self._jacobian), self.data.present
        return np.where(self._possible.present, grid, np.where(present, -math.inf, math.nan))

    def ranks(self, theta: Floats) -> Floats:
        self._filter.checked(theta)
        return ndtr(self._filter.laid.on_grid(self._filter.residuals()))

    def states(self, theta: Floats) -> States:
        measured = np.asarray(self._possible.present.any(axis=1))
        kept = np.logical_or.accumulate(measured, axis=1)
        if self.candidate.exposure == math.inf:  # Other times would shorten the exposures.
            kept = measured
        elif self.candidate.initial == "stationary":
            kept = np.ones_like(kept)
        return _States(Filter(self.candidate, self._possible, kept), theta)

    def objective(self, near: Floats | None = None) -> Objective:
        return self._objective(self.candidate.parameters)

    def _objective(self, parameters: Parameters, mixing: Floats | None = None) -> Objective:
        own, sizes = self._filter, self.candidate.law.bounds
        likelihood = own.address, own.problem, own.laid.record.y.size
        return CompiledObjective(parameters, sizes, self.terms, *likelihood, mixing)

    def maximise(self) -> Fits:
        own = self._filter
        with np.errstate(all="ignore"):
            starts = Starts(self.candidate, own.problem.model, own.laid, own.misfit)
        return self._maximise(self.objective(), starts, starts)

    def _maximise(self, objective: Objective, starts: Starts, thetas: Iterable[Floats]) -> Fits:
        candidate, data, laid = self.candidate, self.data, self._filter.laid
        equations = candidate.model.equations
        rates = np.zeros(len(objective.held), bool)
        rates[: starts.count] = starts.uses[np.diag(starts.A)].any(axis=0)

        def is_sure(peak: Peak) -> bool:
            """Rates and sizes are sharp, and the residuals leave nothing for another peak."""
            try:
                relative = np.sqrt(np.linalg.inv(peak.H).diagonal())
            except np.linalg.LinAlgError:
                return False
            relative /= np.where(objective.bounded, 1.0, np.abs(peak.s))
            watched = objective.bounded | objective.mirrored | rates[objective.free]
            return bool((relative[watched] < _SHARP).all()) and self._is_white(
                objective.theta(peak.s)
            )

        def is_slowest(theta: Floats) -> bool:
            """Of the rotations that look alike at these times."""
            if len(equations.variables) < 2 or math.isnan(step := data.common_step):
                return True
            return not eigenvalues(equations, theta[None]).imag.max() * step > math.pi

        fits = maximise(objective, thetas, data.points, is_sure, is_slowest, starts.fewest)
        if (exchanged := starts.exchanged(fits.estimate[0])) is not None:
            other = maximise(objective, [exchanged], data.points)
            gain = other.loglik + other.log_prior - fits.loglik - fits.log_prior
            fits = other if gain[0] > -TIE_TOLERANCE else fits
        if fits.status[0] == Status.UNSUPPORTED:  # Formulas or fixed values may be at fault.
            with np.errstate(all="ignore"):
                if np.isfinite(theta := next(iter(starts))).all():
                    candidate.model.check_params(candidate.process(theta), stationary=False)
                    if candidate.initial == "conditional":
                        self._filter.checked(theta)
        fits.loglik[0] += self._jacobian.sum()
        vague = rates & (fits.stderr > np.abs(fits.estimate))[0]
        if fits.status[0] == Status.OK and vague[objective.free[~objective.bounded]].any():
            # A rate without bounds may grow until its mode is forgotten within any gap.
            fastest = -eigenvalues(equations, fits.estimate)[0, -1].real
            if fastest * laid.gap[laid.gap > 0].min() > _FORGOTTEN:
                fits.status[0] = Status.BOUNDARY
        return fits

    def _is_white(self, theta: Floats) -> bool:
        """By the portmanteau test of the innovations, at about the 1% level."""
        self._filter.run(theta)
        z = self._filter.residuals()[self._filter.laid.rows].T
        missing = np.isnan(z)
        z[missing] = 0.0
        products = np.array([np.correlate(np.append(own, np.zeros(_LAGS))[1:], own) for own in z])
        statistic = (products.T**2 / (~missing).sum(axis=1)).sum()
        return bool(statistic < products.size + 3 * math.sqrt(2 * products.size))


class _States:
    """Of all variables, the measured ones first. With an exposure they are still those at t."""

    def __init__(self, own: Filter, theta: Floats) -> None:
        from kernels.linear.states import smooth

        self._candidate, laid, passes = own.candidate, own.laid, own.problem.passes
        self.resolved, n = not math.isnan(own.checked(theta)), laid.origins.shape[1]
        moments = np.full((4, len(passes.m), n), math.nan)
        if self.resolved:
            moments[:2] = passes.m[:, :n], np.diagonal(passes.P, 0, 1, 2)[passes.node, :n]
            moments[2:] = smooth(own.problem)
        self._moments = np.array([laid.on_grid(each) for each in moments])
        if own.candidate.initial == "conditional":  # Until it is measured, a variable is unknown.
            known = np.logical_or.accumulate(laid.on_grid(laid.record.flat) > 0, axis=2)
            self._moments[:, :, : known.shape[1]][:, ~known] = math.nan

    def mean(self) -> Floats:
        logarithmic = derived_system(self._candidate.model.equations).logarithmic[:, None]
        m, P = self._moments[2:]
        return from_chart(self._candidate, m + logarithmic * P / 2)

    def quantile(self, level: float | Floats, smoothed: bool = True) -> Floats:
        m, P = self._moments[2:] if smoothed else self._moments[:2]
        return from_chart(self._candidate, m + ndtri(level) * np.sqrt(np.maximum(P, 0.0)))
