"""Calibrating a comparison: could the observed lead have arisen under a losing candidate?

Each fitted candidate is simulated at the sample's own times, and all are fitted again. A loser's
p-value is the share of its simulations in which it trails by as much as it does in the data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from sweeps.checks import Floats, check_count
from sweeps.core.candidate import Candidate, Seeds
from sweeps.core.comparison import TIE_TOLERANCE, Comparison, Fit, best_fit
from sweeps.core.data import Data
from sweeps.core.seeds import derive_seeds
from sweeps.errors import InputError
from sweeps.estimate.intervals import profiles_of
from sweeps.models.systems import derived_system

_BATCH = 20
# A long sample has two tests, which share the level.
_SPLIT_SHARE = 0.1
_TRAINING_SHARE = 0.2
# In standard errors. With none, a stationary series of 1τ to 3τ has a trend named 6-8% of the
# time at the level of 5%; with one, barely under 5%.
_SLOWER = 1.5


@dataclass(frozen=True)
class Calibration:
    """The options of `verdict`, which describes them."""

    significance: float = 0.05
    replicates: int = 200
    verdict_points: int = 2000

    def __post_init__(self) -> None:
        if not isinstance(self.significance, Real) or not 0 < self.significance <= 0.5:
            raise InputError(
                f"significance is {self.significance!r}; give a probability of at most 0.5."
            )
        check_count("replicates", self.replicates, math.ceil(2 / self.significance))
        check_count("verdict_points", self.verdict_points, 100)

    @property
    def fewest(self) -> int:
        """The simulations that every candidate gets."""
        return max(_BATCH, self.replicates // 5)

    def settled(self, done: int, matched: int, significance: float) -> bool:
        """Whether a test at this level may stop early, when so many simulations match the data.

        It may once that level is out of reach (Besag and Clifford's sequential test), or if none
        has matched although three were due from a candidate that is only just acceptable.
        """
        out_of_reach = matched + 1 > significance * (self.replicates + 1)
        clear = round(max(3 / self.significance, 0.3 * self.replicates))
        return done >= self.fewest and (out_of_reach or (done >= clear and not matched))


class Calibrated(NamedTuple):
    """Per candidate: its p-value, its share of its own simulations, and their number."""

    p_value: Floats
    p_given_model: Floats
    simulations: NDArray[np.int64]


def is_searched(candidate: Candidate) -> bool:
    """Whether it seeks a parameter, such as a step's time, that means nothing without its effect.

    The best of many such values gains more by chance than theory charges for one parameter.
    """
    model = candidate.model
    forced = derived_system(model.equations).forced if model.is_forced else None
    return bool(forced and candidate.parameters.free.keys() & {*forced.timing, *forced.shaping})


def lacking_variation(index: int, error: Exception) -> None:
    """An `on_error` for parts of checked data, over which a covariate may well be constant."""
    if not isinstance(error, InputError):
        raise error


def _fit_part(candidate: Candidate, data: Data) -> Fit:
    (fits,) = Comparison.of([candidate], data, len(data), on_error=lacking_variation).fits
    return Fit(candidate, data, fits)


def calibrate(table: Sequence[Sequence[Fit]], options: Calibration, key: object) -> Calibrated:
    """Test every loser among the models of one sample, which all have a likelihood.

    `table` has each model's fits, under the laws that it chooses from. `key` seeds the draws.
    """
    fits = [each for own in table for each in own]
    data, candidates, count = fits[0].data, [each.candidate for each in fits], len(table)
    observed = Comparison(data, candidates, [each.fits for each in fits])
    score, tied = observed.score[0], observed.shares[0] > 0
    best, split, weight = int(np.argmax(score)), np.full(count, np.inf), 1.0
    if data.points > options.verdict_points:
        split, weight = split_p_values(candidates, data) / _SPLIT_SHARE, 1 - _SPLIT_SHARE
        names = np.array([each.name for each in candidates])
        split = np.array([split[names == name].max() for name in observed.names])
        data = data.part(0, options.verdict_points)
        fits = [_fit_part(each, data) for each in candidates]
        observed = Comparison(data, candidates, [each.fits for each in fits])
    fits = [best_fit([each for each in fits if each.name == name]) for name in observed.names]
    # The other likelihoods' estimates are biased at large dt, so the exact ones are simulated.
    usable = np.isfinite([[each.loglik, each.exact.loglik] for each in fits]).all()

    result = Calibrated(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, np.int64))
    undecided = tied.sum() > 1
    # The closest loser comes first: if it stands, the others need no full test.
    for index in map(int, np.argsort(-score, kind="stable")):
        p_value = 1.0
        if usable:
            testing = not (undecided or index == best or split[index] <= options.significance)
            level = options.significance * weight if testing else 0.0
            generator = fits[index].exact
            if testing and any(each.model.is_forced for each in candidates):
                generator = _slowed(generator)
            p_value, result.p_given_model[index], result.simulations[index] = _bootstrap(
                observed, index, generator, options, level, key
            )
        if index != best:
            p_value = 1.0 if tied[index] else min(1.0, p_value / weight, split[index])
            undecided |= p_value > options.significance
        result.p_value[index] = p_value
    return result


def _slowed(fit: Fit) -> Fit:
    """The fit with the longest τ along the profiles, within `_SLOWER` of the maximum.

    A short series' estimate is too fast, and it is a slow process that passes for a moving level.
    """
    visited, lowest = [], fit.loglik - 1.01 * _SLOWER**2 / 2  # An end is found only so closely.
    for profile in profiles_of(fit).values() if math.isfinite(fit.tau) else ():
        profile.interval(_SLOWER)
        visited += [each for each in profile.visited if each.loglik >= lowest]
    return max([fit, *(each for each in visited if each.tau < math.inf)], key=attrgetter("tau"))


def _bootstrap(
    observed: Comparison,
    index: int,
    generator: Fit,
    options: Calibration,
    level: float,
    key: object,
) -> tuple[float, float, int]:
    """One candidate's p-value, its share of wins, and the number of its simulations."""
    gap, spread = _deficit(observed, index)[0] - TIE_TOLERANCE, _spread(observed, 0, index)
    pool, shares, done, matched = len(observed.data), [], 0, 0
    while done < options.replicates:
        data, seeds = _simulate(
            generator, np.arange(done, min(done + _BATCH, options.replicates)), key
        )
        simulated = Comparison.of(observed.candidates, data, pool, seeds[::pool])
        deficit = _deficit(simulated, index)
        # A tie with the data counts against rejecting, and so does a failed fit.
        matched += int(np.sum(~(deficit < gap)))
        # Estimates from a short series are too narrow and too fast, so their simulations
        # show smaller leads than the truth would. In units of its spread a lead is nearly
        # free of that bias, and matching the data in those units counts too.
        for row in np.flatnonzero((deficit > TIE_TOLERANCE) & (deficit < gap)):
            matched += int(deficit[row] * spread >= gap * _spread(simulated, int(row), index))
        shares.append(simulated.shares[~np.isnan(deficit), index])
        done += len(simulated)
        if options.settled(done, matched, level):
            break
    won = np.concatenate(shares)
    return (matched + 1) / (done + 1), float(won.mean()) if won.size else math.nan, done


def _deficit(comparison: Comparison, index: int) -> Floats:
    """How far a candidate trails the best of the others in each row; NaN where any fit failed."""
    score = comparison.score
    with np.errstate(invalid="ignore"):
        deficit = np.delete(score, index, axis=1).max(axis=1) - score[:, index]
    return np.where(comparison.unfitted.any(axis=1), np.nan, deficit)


def _spread(comparison: Comparison, row: int, index: int) -> float:
    """The root sum of squares of the transitions' log ratios against the strongest rival.

    It estimates the standard deviation of the lead, as in Vuong's test. NaN if unknown.
    """
    score, fits = comparison.score[row], comparison.by_model(row)
    rival = int(np.argmax(np.where(np.arange(len(score)) == index, -np.inf, score)))
    try:
        own, other = (
            replace(fit.candidate, initial="conditional").bind(fit.data).terms(fit.theta)
            for fit in (best_fit(fits[index]), best_fit(fits[rival]))
        )
    except InputError:  # estimates that define no process
        return math.nan
    with np.errstate(invalid="ignore"):
        return math.sqrt(np.nansum((own - other) ** 2))


def _simulate(generator: Fit, replicates: NDArray[np.int64], key: object) -> tuple[Data, Seeds]:
    """Replicates of the fitted sample, one after another, and a seed for each of their series."""
    candidate, data = generator.candidate, generator.data
    positions = replicates[:, None] * len(data) + np.arange(len(data))
    seeds = derive_seeds(key, candidate.name, replicates=positions.ravel())
    copies = data[np.tile(np.arange(len(data)), len(replicates))]
    values, times = np.full_like(copies.values, np.nan), np.asarray(data.present.any(axis=1))
    if candidate.exposure < math.inf:  # A full one would be cut short by any other time.
        times = np.logical_or.accumulate(times, axis=1)
    patterns, which = np.unique(times, axis=0, return_inverse=True)
    starts = np.tile(first_values(data), (len(replicates), 1))
    for index, kept in enumerate(patterns):
        rows, at = np.tile(which.ravel() == index, len(replicates)), np.flatnonzero(kept)
        gaps = np.where(np.diff(at) == 1, data.gaps[at[:-1]], np.diff(data.t[at]))
        like = copies[rows].cut(itemgetter(np.s_[..., at]), data.t[at], gaps)
        x0 = starts[rows] if candidate.initial == "conditional" else None
        drawn = candidate.simulate(generator.theta, like, seeds[rows], x0).values
        values[np.ix_(rows, np.arange(values.shape[1]), at)] = drawn
    return replace(copies, values=np.where(copies.present, values, np.nan)), seeds


def first_values(data: Data) -> Floats:
    """Over (series, variable). One that a series never measures starts amid the others' values."""
    first = np.take_along_axis(data.values, data.present.argmax(axis=2)[..., None], 2)[..., 0]
    return np.where(np.isnan(first), np.nanmedian(data.values, axis=(0, 2)), first)


def split_p_values(candidates: Sequence[Candidate], data: Data) -> Floats:
    """A p-value for each candidate that needs no simulation: the split likelihood ratio test.

    The rivals are fitted to the first fifth and scored on the rest, where the candidate itself
    is fitted. If it is true, their mean likelihood ratio has an expectation of at most one
    (Wasserman, Ramdas and Balakrishnan, 2020), so its reciprocal is a p-value.
    """
    cut = int(_TRAINING_SHARE * data.points)
    early, late = data.part(0, cut), data.part(cut - 1, data.points)
    own, rivals = np.full((2, len(candidates)), -np.inf)
    remembers = any(c.model.is_system or c.exposure or not c.law.is_none for c in candidates)

    def given_early(fit: Fit) -> float:
        """log p(late | early). Where the last early point says all, the fit has that already."""
        if not remembers or not math.isfinite(fit.loglik):
            return fit.loglik
        terms = fit.candidate.bind(data).terms(fit.theta)
        return float(terms.swapaxes(1, 2)[data.present.swapaxes(1, 2)][cut:].sum())

    for i, candidate in enumerate(each.exact for each in candidates):
        scored = replace(candidate, initial="conditional")
        own[i] = given_early(_fit_part(scored.constrained(candidate.parameters.fixed, None), late))
        if math.isfinite((trained := _fit_part(candidate, early)).loglik):
            held = scored.fixing(candidate.parameters.named(trained.theta))
            rivals[i] = np.fmax(given_early(_fit_part(held, late)), -np.inf)
    mean = [logsumexp(np.delete(rivals, i)) - math.log(len(own) - 1) for i in range(len(own))]
    return np.exp(np.clip(np.nan_to_num(own - mean, nan=0.0), -700.0, 0.0))
