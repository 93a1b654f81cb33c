"""What an engine's fits of one candidate come to, as plain arrays."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.checks import Floats

__all__ = ["STATUS_ATTRIBUTES", "Fits", "Status"]

STATUS_ATTRIBUTES = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


class Fits(NamedTuple):
    """A row for each fit. The first three fields also run over the parameters."""

    estimate: Floats
    stderr: Floats
    finite_estimate: Floats  # an infinite rate replaced by one as good
    loglik: Floats
    loglik_error: Floats
    log_prior: Floats
    points: NDArray[np.int64]
    status: NDArray[np.uint8]

    @classmethod
    def without_result(cls, status: Status, points: Any, n_parameters: int) -> Self:
        """Fits with no log-likelihood, to one series or several of so many `points`."""
        points = np.atleast_1d(points).astype(np.int64)
        estimate, stderr, finite = np.full((3, len(points), n_parameters), math.nan)
        loglik, error, log_prior = np.tile([[math.nan], [0.0], [0.0]], len(points))
        statuses = np.full(len(points), status, np.uint8)
        return cls(estimate, stderr, finite, loglik, error, log_prior, points, statuses)

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """The rows of all parts in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def row(self, index: int) -> Self:
        """One of the fits, still as a row."""
        return type(self)(*(getattr(self, name)[index : index + 1] for name in self._fields))
