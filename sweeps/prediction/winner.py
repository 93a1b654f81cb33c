"""Who wins a series, in the normal approximation to its log-likelihoods.

Summed over a series, every candidate's misfit d and scores s are jointly normal. Write them as
vectors, whose products are their covariances, against a standard normal Z. At its maximum, a
candidate's log-likelihood then exceeds that of the true parameters by

    ℓ = |Π Z|²/2 − r·Z − |r|²/2,

where Π projects on its scores, and r = d − Π d is the misfit that no parameter can absorb. The
first term is what it gains by fitting noise, and the last is the information against it.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sweeps.core.candidate import Candidate
from sweeps.core.comparison import bic, winner_shares
from sweeps.prediction.evidence import NOISE, Entry, Evidence
from sweeps.prediction.exploration import WINDOW_WEIGHTS, Exploration, explored
from sweeps.prediction.generator import Floats
from sweeps.prediction.nodes import FIRST

# Z is integrated exactly along one axis, and across it by this many points for each window: for
# one rival, and for more. P is then within about 0.003 of its limit.
_POINTS, _MORE_POINTS = 32, 256
# Along that axis, where a floor prevents it. Multiples of the golden ratio spread most evenly.
_QUANTILES, _GOLDEN = 32, (math.sqrt(5) - 1) / 2
# No normal number lies beyond this.
_FAR = 9.0
# A score with less variance per point than this is the noise of its differences.
_IDLE = 1e-11
# Lets Cholesky's method factor the covariance of vectors that are parallel, or zero.
_JITTER, _FLOOR = 1e-11, 1e-20
# Variance beyond this many times 2K comes from points too rare to occur in a series in doubt.
_MOST_VARIANCE = 2.0


class Outcome(NamedTuple):
    """Over M, and over (M, candidate)."""

    p: Floats
    information: Floats


class _Form(NamedTuple):
    """ℓ = |basis·Z|²/2 − r·Z − information, over (M, window). Π is basisᵀ·basis.

    A floor under the last parameter takes (last·Z + room)²/2 from ℓ, where that sum is negative.
    """

    basis: Floats
    r: Floats
    information: Floats
    last: Floats
    room: Floats


def chance_to_win(
    evidence: Evidence, series: Exploration, candidates: Sequence[Candidate], own: int
) -> Outcome:
    """Average over the windows and over Z."""
    points = series.M[:, None, None] * len(candidates[own].model.measured)
    moves = (series.M - 1.0)[:, None, None, None]
    total = moves * np.tensordot(series.windows, evidence.covariance[:FIRST], 1)
    if candidates[own].initial == "stationary":
        # The first point shows that distribution only as far as the series explores it.
        total += explored(series.T)[:, None, None, None] * evidence.covariance[FIRST]
    vectors: Any = np.linalg.cholesky(total + np.eye(total.shape[-1]) * (_JITTER * total + _FLOOR))
    forms = [_form(entry, vectors, moves) for entry in evidence.entries]

    # With t the coordinate of Z along the first axis, each score is a·t² + b·t + c.
    axes = _decisive_axes(forms)
    rest, uniform = _rule(total.shape[-1] - 1, _POINTS if len(forms) == 2 else _MORE_POINTS)
    parabolas, floors = [], []
    for form, entry, each in zip(forms, evidence.entries, candidates, strict=True):
        basis, r = form.basis @ axes, form.r @ axes
        along, across = basis[..., :1], basis[..., 1:] @ rest
        a = (along**2).sum(axis=-2) / 2
        b = (along * across).sum(axis=-2) - r[..., 0]
        c = (across**2).sum(axis=-2) / 2 - (r[..., 1:] @ rest)[..., 0, :] - form.information
        chance = series.chance_to_meet(entry.excluded)
        c[uniform < chance[..., None]] = np.nan
        parabolas.append(np.broadcast_arrays(a, b, -bic(c, each.n_parameters, points) / 2))
        last = form.last @ axes
        floors.append(
            np.broadcast_arrays(last[..., 0], (last[..., 1:] @ rest)[..., 0, :] + form.room)
        )
    if any(math.isfinite(entry.room) for entry in evidence.entries):
        shares = _lead_above_floors(np.swapaxes(parabolas, 0, 1), np.swapaxes(floors, 0, 1), own)
    else:
        shares = _chance_to_lead(np.swapaxes(parabolas, 0, 1), own)
    p = shares.mean(axis=-1) @ WINDOW_WEIGHTS
    information = [form.information[..., 0] @ WINDOW_WEIGHTS for form in forms]
    return Outcome(np.clip(p, 0, 1), np.transpose(information))


def _chance_to_lead(parabolas: Floats, own: int) -> Floats:
    """For rows a, b and c over (candidate, ...): the chance that `own` is highest, for normal t."""
    a, b, c = np.delete(parabolas, own, axis=1) - parabolas[:, [own]]
    with np.errstate(invalid="ignore", divide="ignore"):
        q = -(b + np.copysign(np.sqrt(b**2 - 4 * a * c), b)) / 2
        crossings = np.fmin(np.fmax(np.concatenate([q / a, c / q]), -_FAR), _FAR)
    ends = np.full_like(c[:1], _FAR)
    edges = np.concatenate([-ends, np.sort(crossings, axis=0), ends])
    t = (edges[1:] + edges[:-1]) / 2
    a, b, c = parabolas[:, :, None]
    shares = winner_shares(np.moveaxis((a * t + b) * t + c, 0, -1))[..., own]
    return (np.nan_to_num(shares) * np.diff(ndtr(edges), axis=0)).sum(axis=0)


def _lead_above_floors(parabolas: Floats, floors: Floats, own: int) -> Floats:
    """`_chance_to_lead`, if each score also loses (u·t + v)²/2 where u·t + v < 0.

    With such corners t goes over even quantiles, which are shifted for each point of the rule.
    """
    (a, b, c), (u, v) = np.moveaxis(parabolas, 1, -1), np.moveaxis(floors, 1, -1)
    windows, points = c.shape[-3:-1]
    shift = (0.5 + _GOLDEN * np.arange(windows * points).reshape(windows, points, 1)) % 1
    total = np.zeros(c.shape[:-1])
    for step in range(_QUANTILES):
        t = ndtri((step + shift) / _QUANTILES)
        scores = (a * t + b) * t + c - np.minimum(u * t + v, 0) ** 2 / 2
        total += np.nan_to_num(winner_shares(scores)[..., own])
    return total / _QUANTILES


def _form(entry: Entry, vectors: Floats, moves: Floats) -> _Form:
    s, d = vectors[..., entry.scores, :], vectors[..., [entry.misfit], :]
    idle = np.eye(s.shape[-2]) * _IDLE * moves
    basis = np.linalg.solve(np.linalg.cholesky(s @ s.swapaxes(-1, -2) + idle), s)
    last, room = np.zeros_like(d), np.zeros_like(d[..., 0])
    if math.isfinite(entry.room):
        last = basis[..., -1:, :]
        room = (last * (d + entry.room * s[..., -1:, :])).sum(axis=-1)
    r = d - d @ basis.swapaxes(-1, -2) @ basis
    square = np.maximum((r * d).sum(axis=-1), 0.0)
    mean, variance = _moments(entry, square / moves[..., 0])
    return _Form(basis, np.sqrt(variance)[..., None] * r, mean * square / 2, last, room)


def _decisive_axes(forms: Sequence[_Form]) -> Floats:
    """Axes for Z, in columns, by how much of the differences between the ℓ each one decides.

    The first decides nearly all, and the rule is most even along the next few.
    """
    r = np.array([form.r for form in forms])
    projection = np.array([form.basis.swapaxes(-1, -2) @ form.basis for form in forms])
    r, projection = r - r.mean(axis=0), projection - projection.mean(axis=0)
    spread = (r.swapaxes(-1, -2) @ r + projection @ projection / 2).sum(axis=0)
    return np.linalg.eigh(-spread)[1]


def _moments(entry: Entry, square: Floats) -> tuple[Floats, Floats]:
    """Twice the mean of the log-likelihood ratio, and its variance, over |r|².

    Both are 1 while a point's misfit is small, as it is in a narrow window. Over all levels
    they are known exactly. `square`, which is |r|² per point, says how far a window lies between.
    """
    whole = entry.residual + NOISE
    reach = np.minimum(square / whole, 1.0)
    mean = ((2 * entry.divergence + NOISE) / whole) ** reach
    return mean, np.minimum(((entry.variance + NOISE) / whole) ** reach, _MOST_VARIANCE * mean)


@cache
def _rule(size: int, count: int) -> tuple[Floats, Floats]:
    """A fixed Sobol' rule: normals over (window, size, point) and uniforms over (window, point)."""
    from scipy.stats.qmc import Sobol

    windows = len(WINDOW_WEIGHTS)
    points = Sobol(size + 1, seed=0).random(count * 2 ** (windows - 1).bit_length())
    blocks = points.reshape(-1, count, size + 1)[:windows].swapaxes(-1, -2)
    return ndtri(blocks[:, :-1]), blocks[:, -1]
