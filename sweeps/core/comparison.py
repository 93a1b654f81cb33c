"""Several candidates' fits to the same points, and the one rule that decides between them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, Seeds, Target
from sweeps.core.data import Data
from sweeps.core.fits import Fits, Status
from sweeps.core.notes import Note
from sweeps.models.systems import derived_system

TIE_TOLERANCE = 1e-4
# What is reported of each eigenvalue λ of a system's drift: −1/Re λ, and 2π/|Im λ|.
MODES = ("time_scale", "period")
# A cycle with fewer points than this in a period is near the fastest that even gaps can show.
_FEWEST_PER_PERIOD = 3.0


def bic(
    loglik: ArrayLike, n_parameters: ArrayLike, points: ArrayLike, log_prior: ArrayLike = 0.0
) -> Floats:
    """Prior-weighted Bayesian information criterion; the smaller the better."""
    return np.multiply(n_parameters, np.log(points)) - 2 * np.add(loglik, log_prior)


def winner_shares(score: ArrayLike, error: ArrayLike = 0.0) -> Floats:
    """Each candidate's share of the win, with candidates along the last axis.

    `score` is on the log-likelihood scale (-BIC/2) and `error` is its Monte Carlo error.
    Candidates within `TIE_TOLERANCE` of the best, or within the error of their difference,
    share equally. A candidate whose score is NaN loses; if all are NaN, so are the shares.
    """
    score = np.asarray(score, dtype=float)
    score = np.where(np.isnan(score), -np.inf, score)
    error = np.where(np.isnan(error), 0.0, error)
    best = score.max(axis=-1, keepdims=True)
    best_error = np.where(score == best, error, 0.0).max(axis=-1, keepdims=True)
    tolerance = np.maximum(TIE_TOLERANCE, np.sqrt(error**2 + best_error**2))
    with np.errstate(invalid="ignore"):
        level = best - score < tolerance
        return level / level.sum(axis=-1, keepdims=True)


def lowest(criteria: ArrayLike) -> Any:
    """The position of the lowest BIC along the last axis; the first, if all are NaN."""
    return np.where(np.isnan(criteria), np.inf, criteria).argmin(axis=-1)


def all_parameters(candidates: Iterable[Candidate]) -> list[str]:
    """The union of the candidates' parameters, in their order, with those of the error last."""
    pairs = [(each.model.parameters, each.law.bounds) for each in candidates]
    return list(dict.fromkeys(name for side in (0, 1) for pair in pairs for name in pair[side]))


def _bic_of(candidate: Candidate, fits: Fits) -> Floats:
    return bic(fits.loglik, candidate.n_parameters, np.maximum(fits.points, 1), fits.log_prior)


def _tau_of(candidate: Candidate, fits: Fits, rows: Any) -> Floats:
    independent = fits.status[rows] == Status.INDEPENDENT
    return np.where(independent, 0.0, candidate.tau(fits.finite_estimate[rows]))


def as_times(rates: NDArray[np.complex128]) -> tuple[Floats, Floats]:
    """The `MODES`. Growth has a negative time scale, and plain decay an infinite period."""
    with np.errstate(divide="ignore"):
        return 1 / (0.0 - rates.real), 2 * math.pi / np.abs(rates.imag)


@dataclass(frozen=True, eq=False)
class Fit:
    """One candidate's fit to one series, or to a pool. `fits` has one row."""

    candidate: Candidate
    data: Data
    fits: Fits

    @classmethod
    def of(cls, candidate: Candidate, data: Data) -> Self:
        return cls(candidate, data, candidate.fit(data, len(data)))

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def status(self) -> Status:
        return Status(int(self.fits.status[0]))

    @property
    def loglik(self) -> float:
        return float(self.fits.loglik[0])

    @property
    def bic(self) -> float:
        return float(_bic_of(self.candidate, self.fits)[0])

    @property
    def estimates(self) -> dict[str, float]:
        """As they are reported: a rate may be infinite."""
        return self.candidate.parameters.named(self.fits.estimate[0])

    @property
    def theta(self) -> Floats:
        """The estimates in a form that can be simulated."""
        return self.fits.finite_estimate[0]

    @cached_property
    def tau(self) -> float:
        return float(_tau_of(self.candidate, self.fits, [0])[0])

    @cached_property
    def exact(self) -> Self:
        """The same by the exact likelihood."""
        candidate = self.candidate.exact
        return self if candidate is self.candidate else self.of(candidate, self.data)

    @property
    def target(self) -> Target:
        return self.candidate.bind(self.data)

    def doubts(self) -> list[Note]:
        """What these data cannot separate: some parameters, or a cycle from its aliases."""
        notes = []
        if self.status == Status.UNIDENTIFIED:
            errors = self.candidate.parameters.named(self.fits.stderr[0])
            names = [name for name, error in errors.items() if error == math.inf]
            notes.append(Note("inseparable", model=self.name, parameters=names))
        period = as_times(self.candidate.rates(self.theta[None]))[1].min(initial=math.inf)
        if period < math.inf and period < _FEWEST_PER_PERIOD * (step := self.data.common_step):
            notes.append(Note("aliased", model=self.name, period=float(period), step=step))
        forced = (
            self.candidate.model.is_forced and derived_system(self.candidate.model.equations).forced
        )
        for period in forced.periods[:1] if forced else ():
            if period <= 2 * (step := self.data.common_step) * (1 + 1e-6):
                notes.append(Note("aliased_forcing", model=self.name, period=period, step=step))
        return notes


def best_fit(fits: Sequence[Fit]) -> Fit:
    """That with the lowest BIC."""
    return fits[0] if len(fits) == 1 else fits[int(lowest([each.bic for each in fits]))]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`fits[i]` are those of `candidates[i]`, with a row for each series or pool of `data`.

    Candidates of one name are one model under several error laws. In each row the model is
    represented by the one with the lowest BIC, and results run over (row, model). A model with no
    log-likelihood loses, and leaves the others as they are.
    """

    data: Data
    candidates: Sequence[Candidate]
    fits: Sequence[Fits]

    @classmethod
    def of(
        cls,
        candidates: Sequence[Candidate],
        data: Data,
        pool: int = 1,
        seeds: Seeds | None = None,
        *,
        wanted: NDArray[np.bool_] | None = None,
        on_error: Callable[[int, Exception], None] | None = None,
    ) -> Self:
        """`Candidate.fit` of each, in the rows that are `wanted` over (candidate, row).

        With `on_error`, a candidate that raises an error is reported by its position, and FAILED.
        """

        def blank(candidate: Candidate, status: Status) -> Fits:
            points = data.present.reshape(len(data) // pool, -1).sum(axis=1)
            return Fits.without_result(status, points, len(candidate.parameters.bounds))

        def fit(index: int, candidate: Candidate) -> Fits:
            if wanted is None or (rows := wanted[index]).all():
                return candidate.fit(data, pool, seeds)
            fits = blank(candidate, Status.SKIPPED)
            if rows.any():
                own = None if seeds is None else seeds[rows]
                found = candidate.fit(data[np.repeat(rows, pool)], pool, own)
                for name in Fits._fields:
                    getattr(fits, name)[rows] = getattr(found, name)
            return fits

        results = []
        for index, candidate in enumerate(candidates):
            try:
                results.append(fit(index, candidate))
            except Exception as error:
                if on_error is None:
                    raise
                on_error(index, error)
                results.append(blank(candidate, Status.FAILED))
        return cls(data, candidates, results)

    def __len__(self) -> int:
        return len(self.fits[0].status)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(each.name for each in self.candidates))

    @property
    def modes(self) -> int:
        """The most variables that a system among the candidates has."""
        return max(len(each.model.variables) * each.model.is_system for each in self.candidates)

    @cached_property
    def _criteria(self) -> Floats:
        return np.array(list(map(_bic_of, self.candidates, self.fits)))

    @cached_property
    def _chosen(self) -> NDArray[np.intp]:
        """The position of the candidate that represents each model."""
        if len(self.names) == len(self.candidates):
            return np.arange(len(self.names))[None].repeat(len(self), axis=0)
        # A law that was tried and failed still comes before one that does not suit the series.
        tried = np.array([each.status != Status.SKIPPED for each in self.fits])
        criteria = np.where(tried, np.fmin(self._criteria, np.finfo(float).max), np.inf)
        names = np.array([each.name for each in self.candidates])
        return np.array(
            [np.where(names == name, criteria.T, np.inf).argmin(1) for name in self.names]
        ).T

    def _pick(self, values: Any) -> NDArray[Any]:
        """From over (candidate, row, ...) to over (row, model, ...)."""
        if len(self.names) == len(self.candidates):
            return np.asarray(values).swapaxes(0, 1)
        return np.asarray(values)[self._chosen, np.arange(len(self))[:, None]]

    def column(self, field: str) -> NDArray[Any]:
        """A field of `Fits`. Estimates run over `all_parameters`, NaN where a model lacks one."""
        return self._pick(self.by_candidate(field))

    def by_candidate(self, field: str) -> NDArray[Any]:
        """Likewise over (candidate, row), for all candidates."""
        columns = [getattr(each, field) for each in self.fits]
        if columns[0].ndim == 1 or len(columns) == 1:
            return np.array(columns)
        names = all_parameters(self.candidates)
        table = np.full((len(columns), len(self), len(names)), math.nan)
        for into, candidate, values in zip(table, self.candidates, columns, strict=True):
            into[:, [names.index(name) for name in candidate.parameters.bounds]] = values
        return table

    @cached_property
    def bic(self) -> Floats:
        return self._pick(self._criteria).copy()

    @property
    def score(self) -> Floats:
        """−BIC/2; −∞ for a model with no log-likelihood."""
        return np.where(np.isnan(self.bic), -np.inf, -0.5 * self.bic)

    @property
    def shares(self) -> Floats:
        """Of the win, as in `winner_shares`."""
        return winner_shares(self.score, self.column("loglik_error"))

    @property
    def probability(self) -> Floats:
        """Proportional to exp(−BIC/2)."""
        score = self.score
        with np.errstate(invalid="ignore"):
            weight = np.exp(score - score.max(axis=1, keepdims=True))
            return weight / weight.sum(axis=1, keepdims=True)

    @property
    def unfitted(self) -> NDArray[np.bool_]:
        """Where a model has no log-likelihood, although it could have produced the series."""
        return np.isnan(self.bic) & (self.column("status") != Status.OUT_OF_DOMAIN)

    def columns(self) -> dict[str, NDArray[Any]]:
        """All that a result reports of the fits, by the name of its variable."""
        columns, chosen = {field: self.column(field) for field in Fits._fields}, self._chosen
        columns["tau"] = np.empty(chosen.shape)
        for index, (candidate, fits) in enumerate(zip(self.candidates, self.fits, strict=True)):
            rows, models = np.nonzero(chosen == index)
            columns["tau"][rows, models] = _tau_of(candidate, fits, rows)
        if self.modes:
            rates = np.full(
                (len(self.candidates), len(self), self.modes), complex(math.nan, math.nan)
            )
            for into, candidate, fits in zip(rates, self.candidates, self.fits, strict=True):
                own = candidate.rates(fits.finite_estimate)
                into[:, : own.shape[1]] = own
            columns |= zip(MODES, as_times(self._pick(rates)), strict=True)
        if len(self.names) < len(self.candidates):  # A law without a size has one of 0.
            sizes = {name for each in self.candidates for name in each.law.bounds}
            absent = np.isnan(columns["estimate"]) & np.isfinite(columns["loglik"])[..., None]
            columns["estimate"][absent & np.isin(all_parameters(self.candidates), [*sizes])] = 0.0
        return columns | {
            "observation": np.array([each.law.name for each in self.candidates])[chosen],
            "n_parameters": np.array([each.n_parameters for each in self.candidates])[chosen],
            "bic": self.bic,
            "probability": self.probability,
        }

    def by_model(self, row: int = 0) -> list[list[Fit]]:
        """The fits of one row: for each model, those under the laws that were tried."""
        pool = len(self.data) // len(self)
        data = self.data[row * pool : (row + 1) * pool].compact()
        fits = [Fit(c, data, f.row(row)) for c, f in zip(self.candidates, self.fits, strict=True)]
        tried = [each for each in fits if each.status != Status.SKIPPED]
        return [[each for each in tried if each.name == name] for name in self.names]
