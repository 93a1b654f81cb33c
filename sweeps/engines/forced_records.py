"""Cut the gaps of a forced linear system into pieces on which its forcing is a polynomial."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from kernels.linear.layout import FIRST_GAP, UNFORCED, Forcing, Linear
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.data import Covariate, Data
from sweeps.engines.linear_records import Laid, distinct
from sweeps.errors import InputError
from sweeps.models.programs import preset, working_copy
from sweeps.models.systems import Forced, derived_system, linear_form

# A forcing that is no polynomial gets so many nodes a piece. A piece is halved while its last two
# Legendre coefficients exceed this share of the forcing's range.
MOST_NODES, _RESOLVED = 8, 1e-6
_MOST_HALVINGS, _MOST_PIECES_A_GAP = 40, 300
# A cut this near the end of a gap, as a share of it, is that end but for rounding.
_AT_END = 1e-9
# Each piece is searched for steps and kinks at so many times.
_LOOKS = 9


class Pieces:
    """Those of one layout. Each has a `row`, a `series`, a `start` and a `length`."""

    def __init__(self, candidate: Candidate, data: Data, laid: Laid) -> None:
        self.candidate, self.data, self.laid = candidate, data, laid
        forced = derived_system(candidate.model.equations).forced
        assert forced is not None
        self.forced: Forced = forced
        self.terms, self.corners = (_own(each) for each in (forced.terms, forced.corners))
        self.nodes = min(forced.degree + 1, MOST_NODES)
        self._shaped_by = [*map(candidate.model.parameters.index, forced.timing + forced.shaping)]
        self._last: tuple[object, Forcing] = None, UNFORCED
        rows = np.flatnonzero(laid.record.step >= FIRST_GAP)
        lengths = laid.record.gaps[laid.record.step[rows] - FIRST_GAP]
        rows, lengths = rows[lengths > 0], lengths[lengths > 0]
        whole = rows, laid.time[rows] - lengths, lengths
        knots = [data.covariate(name).t for name in candidate.model.covariates]
        self._between_knots = _cut(whole, np.unique(np.concatenate([[], *knots])))
        for name in candidate.model.covariates:
            _check_span(name, data.covariate(name), laid)
        # Variables that start from their stationary distribution see the forcing as it begins.
        self.form = _own(linear_form(candidate.model.equations))
        if len(laid.time):
            first = laid.time.argmin(0, keepdims=True)
            preset(
                self.form.program, self.form.parameters, self.inputs(first, laid.time[first])[:, 0]
            )

    def inputs(self, rows: NDArray[np.intp], t: Floats) -> Floats:
        """The times t, of the series that these rows belong to, and then each covariate there."""
        series = np.broadcast_to(self.laid.series[rows], t.shape).ravel()
        names, t = self.candidate.model.covariates, t.ravel()
        return np.array([t, *(self.data.covariate(name).at(t, series) for name in names)])

    def tabulate(self, terms: Linear, theta: Floats, rows: NDArray[np.intp], t: Floats) -> Floats:
        """A program's outputs over (output, *t.shape). The last axis of t goes with the rows."""
        from kernels.linear.forcing import tabulate_terms

        table = tabulate_terms(terms, np.array(theta, dtype=float), self.inputs(rows, t))
        return table.reshape(len(table), *t.shape)

    def forcing(self, theta: Floats) -> Forcing:
        """For the kernels. It serves every θ with the same steps and about as quick a forcing."""
        if (key := tuple(theta[self._shaped_by])) != self._last[0]:
            self._last = key, self._forcing(theta)
        return self._last[1]

    def _forcing(self, theta: Floats) -> Forcing:
        rows, start, length = self._smooth(theta, self._cut_at_corners(theta))
        places, basis, _ = _rule(self.nodes)
        first = np.searchsorted(rows, np.arange(len(self.laid.time) + 1))
        lengths, which = distinct(length)
        inputs = self.inputs(rows, start + places[:, None] * length)
        variables = self.forced.variables[: len(self.forced.variables) * bool(len(rows))]
        return Forcing(self.terms, variables, inputs, basis, lengths, which, first)

    def _cut_at_corners(self, theta: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Where the argument of a step or of abs changes its sign."""
        rows, start, length = pieces = self._between_knots
        if not len(self.corners.place) or not len(rows):
            return pieces
        t = start + np.linspace(0, 1, _LOOKS)[:, None] * length
        values = self.tabulate(self.corners, theta, rows, t)
        which, look, piece = np.nonzero(np.diff(values >= 0, axis=1))
        ends = np.array([t[look, piece], t[look + 1, piece]])
        heights = np.array([values[which, look, piece], values[which, look + 1, piece]])
        each, root = np.arange(len(piece)), ends[0]
        for round in range(_MOST_HALVINGS * bool(len(piece))):
            # The secant, which finds most at once, takes turns with halving, which finds all.
            share = 0.5 if round % 2 else heights[0] / (heights[0] - heights[1])
            root = ends[0] + share * (ends[1] - ends[0])
            height = self.tabulate(self.corners, theta, rows[piece], root)[which, each]
            if not round % 2 and (abs(height) <= _AT_END * abs(heights).sum(axis=0)).all():
                break
            side = ((height >= 0) != (heights[0] >= 0)).astype(int)
            ends[side, each], heights[side, each] = root, height
        return _cut(pieces, np.unique(root))

    def _smooth(
        self, theta: Floats, pieces: tuple[NDArray[np.intp], Floats, Floats]
    ) -> tuple[NDArray[np.intp], Floats, Floats]:
        rows, start, length = pieces
        if self.forced.degree < MOST_NODES or not len(rows):
            return pieces
        places, _, to_legendre = _rule(self.nodes)
        most = _MOST_PIECES_A_GAP * len(rows)
        for _ in range(_MOST_HALVINGS):
            values = self.tabulate(self.terms, theta, rows, start + places[:, None] * length)
            # Huge times leave their rounding in the values, which no halving removes.
            noise = 1e-14 * abs(values).max(axis=1) + np.ptp(values, axis=1) * (
                30 * np.spacing(abs(start)) / length
            )
            allowed = _RESOLVED * np.ptp(values, axis=(1, 2))[:, None] + noise
            rough = (abs(to_legendre[-2:] @ values).sum(axis=1) > allowed).any(axis=0)
            if not rough.any():
                break
            if len(rows) > most:
                raise InputError(
                    f"The forcing of {self.candidate.name} changes hundreds of times within a gap, "
                    "so the data see only its mean. Check its period and the unit of the times."
                )
            second = np.cumsum(1 + rough)[rough] - 1
            rows, start, length = (
                np.repeat(a, 1 + rough) for a in (rows, start, length / (1 + rough))
            )
            start[second] += length[second]
        return rows, start, length


def _check_span(name: str, covariate: Covariate, laid: Laid) -> None:
    """Refuse to guess a covariate before its first value or after its last, but for an exposure."""
    t, series = laid.time[laid.rows], laid.series[laid.rows]
    known = np.where(np.isnan(covariate.values), math.nan, covariate.t)
    first, last = (end.reduce(known, axis=1)[series % len(known)] for end in (np.fmin, np.fmax))
    margin = 4 * np.spacing(np.abs(t))
    for at in np.flatnonzero(~((first - margin <= t) & (t <= last + margin)))[:1]:
        span = (
            "has no values"
            if math.isnan(first[at])
            else f"runs from t = {first[at]:g} to {last[at]:g}"
        )
        raise InputError(
            f"The covariate {name} {span}, but the data have a point at {t[at]:g}. Give it values "
            "that span the data, or leave such points out."
        )


def _own(terms: Linear) -> Linear:
    return terms._replace(program=working_copy(terms.program))


def _cut(
    pieces: tuple[NDArray[np.intp], Floats, Floats], cuts: Floats
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """At the sorted times `cuts`. A piece that is not cut keeps its length to the bit."""
    rows, start, length = pieces
    margin = _AT_END * length + 4 * np.spacing(np.abs(start) + length)
    first = np.searchsorted(cuts, start + margin, "right")
    count = np.maximum(np.searchsorted(cuts, start + length - margin) - first, 0)
    if not count.any():
        return pieces
    whole = np.repeat(np.arange(len(rows)), 1 + count)
    rank = np.arange(len(whole)) - np.repeat(np.cumsum(1 + count) - 1 - count, 1 + count)
    after = np.append(cuts, math.nan)[first[whole] + rank] - start[whole]
    end = np.where(rank == count[whole], length[whole], after)
    begin = np.where(rank == 0, 0.0, np.roll(end, 1))
    return rows[whole], start[whole] + begin, end - begin


@cache
def _rule(count: int) -> tuple[Floats, Floats, Any]:
    """Gauss's nodes on (0, 1), and the maps from values there to Taylor's and Legendre's series."""
    nodes = legendre.leggauss(count)[0]
    places = (nodes + 1) / 2
    factorials = np.array([math.factorial(k) for k in range(count)], dtype=float)
    taylor = np.linalg.inv(np.vander(places, increasing=True) / factorials)
    return places, np.ascontiguousarray(taylor), np.linalg.inv(legendre.legvander(nodes, count - 1))
