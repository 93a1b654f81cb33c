"""Calibrating a comparison: could the observed lead have arisen under a losing candidate?

Each fitted candidate is simulated at the sample's own times, and all are fitted again. A loser's
p-value is the share of its simulations in which it trails by as much as it does in the data.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from sweeps.checks import check_count
from sweeps.core.comparison import winner_shares
from sweeps.errors import InputError
from sweeps.estimate.batch import Fits, derive_seeds
from sweeps.estimate.candidates import Candidate
from sweeps.verdicts.bootstrap import BATCH, Bootstrap, Stopping
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.samples import Sample
from sweeps.verdicts.series import Floats

# A long sample has two tests, which share the level.
_SPLIT_SHARE = 0.1
_TRAINING_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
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

    def stopping(self, significance: float) -> Stopping:
        """The stopping rule of a test. At zero significance it gives the fewest simulations."""
        # By `clear`, three matches are due from a candidate that is only just acceptable.
        clear = round(max(3 / self.significance, 0.3 * self.replicates))
        return Stopping(max(BATCH, self.replicates // 5), clear, self.replicates, significance)


class Calibrated(NamedTuple):
    """Per candidate: its p-value, its share of its own simulations, and their number."""

    p_value: Floats
    p_given_model: Floats
    simulations: NDArray[np.int64]


def calibrate(
    comparison: Comparison, sample: Sample, fits: list[Fits], options: Calibration, key: object
) -> Calibrated:
    """Test every loser. All candidates must have a likelihood in `fits`. `key` seeds the draws."""
    score, error = (values[0] for values in comparison.scores(fits))
    tied = winner_shares(score, error) > 0
    best, count = int(np.argmax(score)), len(score)
    split, weight = np.full(count, np.inf), 1.0
    if sample.points > options.verdict_points:
        split, weight = split_p_values(comparison, sample) / _SPLIT_SHARE, 1 - _SPLIT_SHARE
        sample = sample.part(0, options.verdict_points)
        fits = comparison.fit(sample, row_seeds(key, sample), pooled=True)
    observed = comparison.scores(fits)[0][0]
    generators = exact_fits(comparison, sample, fits)
    usable = np.isfinite([*observed, *(fit.loglik[0] for fit in generators)]).all()
    params = [c.params(fit) for c, fit in zip(comparison.candidates, generators, strict=True)]
    bootstrap = Bootstrap(comparison, sample, fits, params, key)

    result = Calibrated(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, np.int64))
    undecided = tied.sum() > 1
    # The closest loser comes first: if it stands, the others need no full test.
    for index in map(int, np.argsort(-score, kind="stable")):
        p_value = 1.0
        if usable:
            testing = not (undecided or index == best or split[index] <= options.significance)
            stop = options.stopping(options.significance * weight if testing else 0.0)
            p_value, result.p_given_model[index], result.simulations[index] = bootstrap.run(
                index, stop
            )
        if index == best:
            result.p_value[index] = p_value
        else:
            p_value = 1.0 if tied[index] else min(1.0, p_value / weight, split[index])
            result.p_value[index] = p_value
            undecided |= p_value > options.significance
    return result


def row_seeds(key: object, sample: Sample) -> NDArray[np.uint64]:
    """The seeds of the bridges, for the rows of a measured sample."""
    return derive_seeds(key, "observed", replicates=np.arange(len(sample.x)))


def exact_fits(comparison: Comparison, sample: Sample, fits: list[Fits]) -> list[Fits]:
    """The fits from which to simulate: the other likelihoods' estimates are biased at large dt."""
    if comparison.likelihood.kind == "exact":
        return fits
    return comparison.exact().fit(sample, row_seeds(0, sample), pooled=True)


def split_p_values(comparison: Comparison, sample: Sample) -> Floats:
    """A p-value for each candidate that needs no simulation: the split likelihood ratio test.

    The rivals are fitted to the first fifth and scored on the rest, where the candidate itself
    is fitted. If it is true, their mean likelihood ratio has an expectation of at most one
    (Wasserman, Ramdas and Balakrishnan, 2020), so its reciprocal is a p-value.
    """
    cut = int(_TRAINING_SHARE * sample.points)
    early, late = sample.part(0, cut), sample.part(cut - 1, sample.points)
    trained = comparison.exact().fit(early, row_seeds(0, early), pooled=True)

    def loglik(candidate: Candidate) -> float:
        alone = replace(comparison.exact(), candidates=(candidate,), initial="conditional")
        return float(alone.fit(late, row_seeds(0, late), pooled=True)[0].loglik[0])

    own = np.array([loglik(replace(c, priors={})) for c in comparison.candidates])
    rivals = np.array(
        [
            loglik(Candidate(c.model, c.params(fit), {})) if np.isfinite(fit.loglik[0]) else np.nan
            for c, fit in zip(comparison.candidates, trained, strict=True)
        ]
    )
    rivals[np.isnan(rivals)] = -np.inf
    mean = [logsumexp(np.delete(rivals, i)) - math.log(len(own) - 1) for i in range(len(own))]
    return np.exp(np.clip(np.nan_to_num(own - mean, nan=0.0), -700.0, 0.0))
