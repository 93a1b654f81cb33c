"""The parametric bootstrap of one candidate: simulate it at a sample's times, and refit all."""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweeps.core.comparison import TIE_TOLERANCE, winner_shares
from sweeps.engines.propagators import log_propagator
from sweeps.errors import InputError
from sweeps.estimate.batch import Fits, derive_seeds, simulate_batch
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.samples import Sample
from sweeps.verdicts.series import Floats

BATCH = 20


class Stopping(NamedTuple):
    """When to stop: at `most`; from `least` on, once `significance` is out of reach (Besag and
    Clifford's sequential test); or from `clear` on, if no simulation has matched the data."""

    least: int
    clear: int
    most: int
    significance: float


@dataclass(frozen=True)
class Bootstrap:
    """A sample, the candidates' `fits` to it, and the `params` to simulate. `key` is the seed."""

    comparison: Comparison
    sample: Sample
    fits: list[Fits]
    params: list[dict[str, float]]
    key: object

    def run(self, index: int, stop: Stopping) -> tuple[float, float, int]:
        """One candidate's p-value, its share of wins, and the number of its simulations."""
        score = self.comparison.scores(self.fits)[0]
        observed = _deficit(score, index)[0] - TIE_TOLERANCE
        spread = self._spread(self.sample.x, self.fits, 0, score[0], index)
        shares, done, matched = [], 0, 0
        while done < stop.most:
            x, seeds = self._simulate(index, np.arange(done, min(done + BATCH, stop.most)))
            fits = self._refit(x, seeds)
            score, error = self.comparison.scores(fits)
            deficit = _deficit(score, index)
            # A tie with the data counts against rejecting, and so does a failed fit.
            matched += int(np.sum(~(deficit < observed)))
            # Estimates from a short series are too narrow and too fast, so their simulations
            # show smaller leads than the truth would. In units of its spread a lead is nearly
            # free of that bias, and matching the data in those units counts too.
            for i in np.flatnonzero((deficit > TIE_TOLERANCE) & (deficit < observed)):
                own = self._spread(x[i], fits, int(i), score[i], index)
                matched += int(deficit[i] * spread >= observed * own)
            shares.append(winner_shares(score, error)[:, index])
            done += len(x)
            hopeless = matched + 1 > stop.significance * (stop.most + 1)
            if done >= stop.least and (hopeless or (done >= stop.clear and not matched)):
                break
        won = np.concatenate(shares)
        won = won[~np.isnan(won)]
        return (matched + 1) / (done + 1), float(won.mean()) if won.size else math.nan, done

    def _spread(self, x: Floats, fits: list[Fits], row: int, score: Floats, index: int) -> float:
        """The root sum of squares of the transitions' log ratios against the strongest rival.

        It estimates the standard deviation of the lead, as in Vuong's test. NaN if unknown.
        """
        rival = int(np.argmax(np.where(np.arange(len(score)) == index, -np.inf, score)))
        transitions = Sample(x, self.sample.gaps).transitions()
        euler = self.comparison.likelihood.kind == "path_integral"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about densities that come back as NaN
                own, other = (
                    log_propagator(
                        self.comparison.models[i],
                        self.comparison.candidates[i].params(fits[i], row),
                        *transitions,
                        likelihood="path_integral" if euler else "exact",
                    )
                    for i in (index, rival)
                )
                return math.sqrt(np.nansum((own - other) ** 2))
        except InputError:  # estimates without a stationary law
            return math.nan

    def _simulate(
        self, index: int, numbers: NDArray[np.int64]
    ) -> tuple[Floats, NDArray[np.uint64]]:
        """Replicates of the sample, (replicate, row, time), and their seeds, (replicate, row)."""
        model, measured, gaps = self.comparison.models[index], self.sample.x, self.sample.gaps
        positions = numbers[:, None] * len(measured) + np.arange(len(measured))
        seeds = derive_seeds(self.key, model.name, replicates=positions.ravel())
        seeds = seeds.reshape(positions.shape)
        x = np.full((len(numbers), *measured.shape), np.nan)
        firsts = np.argmax(~np.isnan(measured), axis=1)
        given = self.comparison.initial == "conditional"
        for first in np.unique(firsts):
            rows = firsts == first
            x0 = np.tile(measured[rows, first], len(numbers)) if given else None
            drawn = simulate_batch(
                model, self.params[index], gaps[first:], seeds[:, rows].ravel(), x0=x0
            )
            x[:, rows, first:] = drawn.reshape(len(numbers), rows.sum(), -1)
        x[:, np.isnan(measured)] = np.nan
        return x, seeds

    def _refit(self, x: Floats, seeds: NDArray[np.uint64]) -> list[Fits]:
        """Every candidate's fits, with a row per replicate."""
        comparison, gaps = self.comparison, self.sample.gaps
        if x.shape[1] == 1:
            return comparison.fit(Sample(x[:, 0], gaps), seeds[:, 0], pooled=False)
        pools = [comparison.fit(Sample(x[i], gaps), seeds[i], pooled=True) for i in range(len(x))]
        return [
            Fits(*map(np.concatenate, zip(*fits, strict=True))) for fits in zip(*pools, strict=True)
        ]


def _deficit(score: Floats, index: int) -> Floats:
    """How far a candidate trails the best of the others, for each row."""
    with np.errstate(invalid="ignore"):
        return np.delete(score, index, axis=-1).max(axis=-1) - score[:, index]
