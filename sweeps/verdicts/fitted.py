"""One candidate with its fit to one sample."""

import math
from typing import NamedTuple

import numpy as np

from kernels.status import Status
from sweeps.core.comparison import bic
from sweeps.engines.stationary import correlation_times
from sweeps.estimate.batch import Fits
from sweeps.estimate.candidates import Candidate


class Fitted(NamedTuple):
    """`fits` has one row."""

    candidate: Candidate
    fits: Fits

    @property
    def name(self) -> str:
        return self.candidate.model.name

    @property
    def status(self) -> Status:
        return Status(int(self.fits.status[0]))

    @property
    def loglik(self) -> float:
        return float(self.fits.loglik[0])

    @property
    def bic(self) -> float:
        points, free = max(int(self.fits.points[0]), 1), self.candidate.n_parameters
        return float(bic(self.loglik, free, points, self.fits.log_prior[0]))

    @property
    def estimates(self) -> dict[str, float]:
        """As they are reported: a rate may be infinite."""
        return dict(zip(self.candidate.parameters, self.fits.estimate[0].tolist(), strict=True))

    @property
    def params(self) -> dict[str, float]:
        """The estimates in a form that can be simulated."""
        return self.candidate.params(self.fits)

    @property
    def tau(self) -> float:
        """NaN without a stationary law."""
        if self.status == Status.INDEPENDENT:
            return 0.0
        model = self.candidate.model
        own = self.fits.finite_estimate[:, : len(model.parameters)]
        return float(correlation_times(model, own)[0])


def lowest_bic(choices: list[Fitted]) -> Fitted:
    """The best of these; the first if none has a likelihood."""
    criteria = [each.bic for each in choices]
    return choices[int(np.argmin([math.inf if math.isnan(each) else each for each in criteria]))]
