"""What became of a fit. The numbers are part of the cube format: add, never renumber."""

from enum import IntEnum


class Status(IntEnum):
    """Outcome of one fit, as stored in the `status` variable.

    Codes 1 to 6 and 12 come with a log-likelihood; the others leave it NaN.
    """

    PENDING = 0
    OK = 1
    INDEPENDENT = 2
    BOUNDARY = 3
    INADMISSIBLE = 4
    NOT_CONVERGED = 5
    INACCURATE = 6
    OUT_OF_DOMAIN = 7
    DEGENERATE = 8
    UNSUPPORTED = 9
    FAILED = 10
    SKIPPED = 11
    UNIDENTIFIED = 12

    @property
    def meaning(self) -> str:
        """One sentence on what the status says, with the remedy where there is one."""
        return _MEANINGS[self]


# Those that come with a log-likelihood.
FITTED = (*map(Status, range(Status.OK, Status.INACCURATE + 1)), Status.UNIDENTIFIED)

_MEANINGS = {
    Status.PENDING: "not computed yet",
    Status.OK: "the estimate was found",
    Status.INDEPENDENT: "no positive correlation: the maximum is at an infinite rate; "
    "sample faster",
    Status.BOUNDARY: "the maximum is at the edge of the allowed parameters; "
    "the series may be too short for its correlation time",
    Status.INADMISSIBLE: "the estimates have no stationary distribution; "
    "use the exact likelihood with a stationary start",
    Status.NOT_CONVERGED: "the search stopped short of a maximum; fix a parameter or add a prior",
    Status.INACCURATE: "the likelihood missed its accuracy; treat it as approximate",
    Status.OUT_OF_DOMAIN: "the series has values that the model cannot produce",
    Status.DEGENERATE: "the series is constant or has too few points",
    Status.UNSUPPORTED: "this likelihood cannot be evaluated here; use the exact likelihood, "
    "or if that has an error law, try another law or fix a parameter",
    Status.FAILED: "the task raised an error; rerun with --retry-failed",
    Status.SKIPPED: "not needed: the cell had reached its target precision",
    Status.UNIDENTIFIED: "no such data can separate the parameters whose standard error is "
    "infinite; fix one of them, or measure another variable",
}
