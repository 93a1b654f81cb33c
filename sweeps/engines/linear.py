"""The engine for linear systems, and for exposures, whose likelihood Kalman's filter gives."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.linear.layout import UNFORCED, new_steps
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, Engine, Seeds, Target
from sweeps.core.data import Data
from sweeps.core.likelihoods import Exact
from sweeps.core.seeds import scramble
from sweeps.engines.forced import ForcedTarget
from sweeps.engines.forced_records import Pieces
from sweeps.engines.linear_records import from_chart, in_chart, lay_out
from sweeps.engines.linear_target import LinearTarget, unsettled
from sweeps.engines.simulation import observe
from sweeps.errors import InputError
from sweeps.models.systems import derived_system, eigenvalues, linear_form

# What it costs to search the whole series for the time of a step.
_CLIMBS_OF_A_SEARCH = 40


class LinearEngine(Engine):
    """Exact, for systems that are linear in each x or log x, with normal error there."""

    def supports(self, candidate: Candidate) -> bool:
        return not candidate.model.is_simple or bool(candidate.exposure or candidate.law.parts)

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
        return (ForcedTarget if candidate.model.is_forced else LinearTarget)(candidate, data)

    def simulate(
        self, candidate: Candidate, theta: Floats, like: Data, seeds: Seeds, x0: ArrayLike | None
    ) -> Floats:
        from kernels.linear.states import draw

        model, n, q = candidate.model, len(candidate.model.variables), len(candidate.model.measured)
        model.check_params(candidate.process(theta), stationary=x0 is None)
        times = Data(np.ones((1, q, len(like.t))), like.t, like.gaps, covariates=like.covariates)
        if len(seeds) > 1 and any(len(each.values) > 1 for each in like.covariates.values()):
            starts = (
                np.full(len(seeds), None)
                if x0 is None
                else np.broadcast_to(x0, (len(seeds), *np.shape(x0)[1:]))[:, None]
            )
            alone = (
                self.simulate(candidate, theta, like[at], seeds[[at]], each)
                for at, each in enumerate(starts)
            )
            return np.concatenate([*alone])
        laid = lay_out(replace(candidate, initial="stationary"), times)
        form, forcing = linear_form(model.equations), UNFORCED
        if model.is_forced:
            pieces = Pieces(candidate, times, laid)
            form, forcing = pieces.form, pieces.forcing(theta)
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
            if not draw(form, record, forcing, np.array(theta), new_steps(record, n), own):
                raise unsettled(candidate, settling, "Give it a value in x0")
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
        forced = derived_system(candidate.model.equations).forced
        if forced and not candidate.parameters.fixed.keys() >= {*forced.timing, *forced.shaping}:
            climbs += _CLIMBS_OF_A_SEARCH
        return 1e-3 + climbs * (5e-4 + (25 + 3 * p) * once)

    def simulation_seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        return 4e-5 + 3e-8 * len(candidate.model.variables) * points

    def kernels(self, candidate: Candidate, simulated: bool) -> set[str]:
        return {"linear"}
