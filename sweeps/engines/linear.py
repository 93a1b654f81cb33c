"""The engine for linear systems, and for exposures, whose likelihood Kalman's filter gives."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from kernels.linear.layout import Problem, new_passes
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, Engine, Seeds, States, Target
from sweeps.core.data import Data
from sweeps.core.fits import Fits, Status
from sweeps.core.likelihoods import Exact
from sweeps.core.maximum import Objective, Peak, maximise
from sweeps.core.seeds import scramble
from sweeps.engines.gradients import CompiledObjective
from sweeps.engines.linear_records import Laid, from_chart, in_chart, lay_out
from sweeps.engines.linear_starts import Starts
from sweeps.engines.simulation import observe
from sweeps.errors import InputError
from sweeps.models.systems import derived_system, eigenvalues, linear_form

_NONE = np.empty(0)
# A mode that decays this many times within the shortest gap has left hardly a trace.
_FORGOTTEN = 5.0
# A peak is sharp if its rates and sizes have relative errors below this. So many lags are tested.
_SHARP, _LAGS = 0.35, 8


class LinearEngine(Engine):
    """Exact, for systems that are linear in each x or log x, with normal error there."""

    def supports(self, candidate: Candidate) -> bool:
        return bool(candidate.model.is_system or candidate.exposure or candidate.law.parts)

    def check(self, candidate: Candidate) -> None:
        model, name = candidate.model, candidate.name
        try:
            linear_form(model.equations)
        except InputError as error:
            raise InputError(str(error).replace("The model", name, 1)) from None
        if not isinstance(candidate.likelihood, Exact):
            raise InputError(
                f"The likelihood {candidate.likelihood.kind!r} is for one variable without an "
                f"exposure. Use the likelihood 'exact' for {name}."
            )
        logarithmic = derived_system(model.equations).logarithmic
        for variable, is_log in zip(model.measured, logarithmic, strict=False):
            law, coordinate = (
                candidate.law.of(variable)[0],
                f"log {variable}" if is_log else variable,
            )
            if not law.is_none and (law.counts or law.root or law.logarithmic != is_log):
                raise InputError(
                    f"{name} is linear in {coordinate}, and {law.name} error is not normal there. "
                    f"Use observation {'lognormal' if is_log else 'normal'!r} or 'none' for it."
                )
            if is_log and candidate.exposure:
                raise InputError(
                    f"{name} is linear in {coordinate}, but an exposure averages {variable} "
                    "itself. Fit the logarithms by a linear model, or leave the exposure out."
                )

    def bind(self, candidate: Candidate, data: Data) -> Target:
        return _Linear(candidate, data)

    def simulate(
        self, candidate: Candidate, theta: Floats, like: Data, seeds: Seeds, x0: ArrayLike | None
    ) -> Floats:
        from kernels.linear.states import draw

        model, n, q = candidate.model, len(candidate.model.variables), len(candidate.model.measured)
        model.check_params(candidate.process(theta), stationary=x0 is None)
        times = Data(np.ones((1, q, len(like.t))), like.t, like.gaps)
        laid = lay_out(replace(candidate, initial="stationary"), times)
        shape = len(laid.record.step), n + q * laid.record.exposed
        states = np.array([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])
        origins = np.full((len(seeds), n), math.nan)
        if x0 is not None:
            given = np.array(x0, dtype=float, ndmin=1)
            given = given.reshape(len(given), -1)
            origins[:, : given.shape[1]] = in_chart(candidate, given)
        drawn, states[:, 0, :n] = np.isnan(origins), np.nan_to_num(origins)
        for settling in drawn[:1] if (drawn == drawn[0]).all() else np.unique(drawn, axis=0):
            rows = (drawn == settling).all(axis=1)
            own, record = states[rows], laid.record._replace(settling=settling.copy())
            if not draw(linear_form(model.equations), record, np.array(theta), own):
                raise _unsettled(candidate, settling, "Give it a value in x0")
            states[rows] = own
        s = states[:, laid.rows].swapaxes(1, 2)
        if laid.record.exposed:
            s[:, :q] = s[:, n:]
        x, values = from_chart(candidate, s[:, :n]), candidate.parameters.named(theta)
        for j, variable in enumerate(model.measured):
            law, size = candidate.law.of(variable)
            scale = 1.0 if like.error_bars is None else like.error_bars[:, j]
            x[:, j] = observe(law, values.get(size, 0.0), x[:, j], scale, scramble(seeds + j))
        return x

    def rates(self, candidate: Candidate, thetas: Floats) -> NDArray[np.complex128]:
        if not candidate.model.is_system:
            return super().rates(candidate, thetas)
        return eigenvalues(candidate.model.equations, thetas)

    def tau(self, candidate: Candidate, thetas: Floats) -> Floats:
        """The slowest time scale."""
        growth = eigenvalues(candidate.model.equations, thetas)[:, 0].real
        return -1 / np.where(growth < 0, growth, math.nan)

    def seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        n, p = len(candidate.model.variables), candidate.n_parameters
        climbs = 1 if n == len(candidate.model.measured) and candidate.law.is_none else 3
        once = 1e-5 + 2e-7 * n**3 + 2e-8 * n * points
        return 1e-3 + climbs * (5e-4 + (25 + 3 * p) * once)

    def simulation_seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        return 4e-5 + 3e-8 * len(candidate.model.variables) * points

    def kernels(self, candidate: Candidate, simulated: bool) -> set[str]:
        return {"linear"}


def _unsettled(candidate: Candidate, settling: NDArray[np.bool_], remedy: str) -> InputError:
    names = ", ".join(np.array(candidate.model.equations.variables)[settling])
    return InputError(
        f"{candidate.name} has no distribution to start {names} from, since nothing pulls it back "
        f"while the other variables are held. {remedy}, or a drift that does."
    )


class _Filter:
    """The filter on one layout of the data, for one thread to use."""

    def __init__(self, candidate: Candidate, laid: Laid) -> None:
        from kernels.linear.likelihood import compiled

        self.candidate, self.laid, self.address = candidate, laid, compiled().address
        passes = new_passes(laid.record, laid.origins)
        self.problem = Problem(linear_form(candidate.model.equations), laid.record, passes)

    def run(self, theta: Floats, terms: Floats = _NONE) -> float:
        """log L in the coordinates s; NaN if θ defines no process."""
        from kernels.fitting.quasi_newton import evaluate

        theta = np.array(theta, dtype=float)
        return float(evaluate(self.address, self.problem, theta, _NONE, terms.reshape(-1)))

    def checked(self, theta: Floats, terms: Floats = _NONE) -> float:
        """The same, with the reason for a θ that defines no process as an error."""
        candidate, settling = self.candidate, self.laid.record.settling
        if math.isnan(value := self.run(theta, terms)):
            stationary = candidate.initial == "stationary"
            candidate.model.check_params(candidate.process(theta), stationary=stationary)
            if not stationary and settling.any() and self.laid.record.gaps.all():
                raise _unsettled(candidate, settling, "Measure it, give it other parameters")
        return value

    def residuals(self) -> Floats:
        """v/√S of the last run, by row; NaN where nothing is scored."""
        record, passes = self.laid.record, self.problem.passes
        scored = ~np.isnan(record.y) & (record.flat == 0)
        with np.errstate(all="ignore"):  # The other entries were never written.
            return np.where(scored, passes.v * np.sqrt(passes.weight[passes.node]), math.nan)

    def misfit(self, theta: Floats) -> float:
        return math.nan if math.isnan(self.run(theta)) else float(np.nanmean(self.residuals() ** 2))


class _Linear(Target):
    @cached_property
    def _possible(self) -> Data:
        """The data without the values that the candidate cannot produce."""
        if not (refused := self.candidate.refused(self.data.values)).any():
            return self.data
        return replace(self.data, values=np.where(refused, math.nan, self.data.values))

    @cached_property
    def _filter(self) -> _Filter:
        return _Filter(self.candidate, lay_out(self.candidate, self._possible))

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
        return _States(
            _Filter(self.candidate, lay_out(self.candidate, self._possible, kept)), theta
        )

    def objective(self) -> Objective:
        own = self._filter
        return CompiledObjective(self, own.address, own.problem, own.laid.record.y.size)

    def maximise(self) -> Fits:
        candidate, data, laid = self.candidate, self.data, self._filter.laid
        objective, equations = self.objective(), candidate.model.equations
        with np.errstate(all="ignore"):
            starts = Starts(candidate, laid, self._filter.misfit)
        rates = np.zeros(len(objective.held), bool)
        rates[: starts.count] = starts.uses[np.diag(starts.A)].any(axis=0)

        def is_sure(peak: Peak) -> bool:
            """Rates and sizes are sharp, and the residuals leave nothing for another peak."""
            relative = np.sqrt(np.diag(np.linalg.pinv(peak.H, 0, hermitian=True)))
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

        fits = maximise(objective, starts, data.points, is_sure, is_slowest, starts.fewest)
        if fits.status[0] == Status.UNSUPPORTED and candidate.initial == "conditional":
            with np.errstate(all="ignore"):  # Formulas that can have no start are an error.
                self._filter.checked(next(iter(starts)))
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
        z = np.nan_to_num(self._filter.residuals()[self._filter.laid.rows])
        products = np.array(
            [np.einsum("ij,ij->j", z[lag:], z[:-lag]) for lag in range(1, _LAGS + 1)]
        )
        statistic = (products**2 / np.count_nonzero(z, axis=0)).sum()
        return bool(statistic < products.size + 3 * math.sqrt(2 * products.size))


class _States:
    """Of all variables, the measured ones first. With an exposure they are still those at t."""

    def __init__(self, own: _Filter, theta: Floats) -> None:
        from kernels.linear.states import smooth

        self._candidate, laid, passes = own.candidate, own.laid, own.problem.passes
        self.resolved, n = not math.isnan(own.checked(theta)), laid.origins.shape[1]
        moments = np.full((4, len(passes.m), n), math.nan)
        if self.resolved:
            moments[:2] = passes.m[:, :n], np.diagonal(passes.P, 0, 1, 2)[passes.node, :n]
            moments[2:] = smooth(own.problem, np.array(theta, dtype=float))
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
