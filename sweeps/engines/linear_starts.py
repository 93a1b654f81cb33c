"""Where the fit of a linear system starts.

The data suggest the coefficients A, Σ and b, and θ is chosen to reproduce them, so no start
depends on how the formulas name things, or on units. What the data cannot suggest directly, such
as a hidden variable's rate or the share of error, varies from one start to the next.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from kernels.bounds import from_line
from kernels.linear.layout import Linear
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.parameters import Parameters
from sweeps.engines.linear_records import Laid

MOST_STARTS, _FEWEST_IF_LINKED = 18, 9
# The error's share of the variance that it could at most have, in the first starts.
_SHARES = (0.35, 0.03, 0.8)
# A level that is off by a standard deviation is as bad as a rate that is off so many times.
_LEVEL_WEIGHT = 3.0
# Gaps beyond this many typical ones say too little about rates to be regressed on.
_LONGEST = 4.0
# A correlation below this cannot be told from none, and would suggest an infinite rate.
_FAINTEST = 0.1


class Starts:
    """`misfit(θ)` is the mean of v²/S over the innovations, by which the noise is too small.

    `shapes(θ)`, for a forced system, is how ∂b/∂θ has changed since the series began, over
    (time, variable, parameter).
    """

    def __init__(
        self,
        candidate: Candidate,
        form: Linear,
        laid: Laid,
        misfit: Callable[[Floats], float],
        shapes: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.candidate, self.laid, self.misfit, self.shapes = candidate, laid, misfit, shapes
        self.form, parameters = form, candidate.parameters
        self.n, self.count = self.form.variables, len(candidate.model.parameters)
        self.bounds = np.array([*parameters.bounds.values()], dtype=float).reshape(-1, 2)
        self.low, self.high = self.bounds.T
        self.free = np.array([name not in parameters.fixed for name in parameters.bounds])
        # Over (place, parameter): which coefficients the free parameters have a part in.
        uses = np.zeros((2 * self.n * (self.n + 1), 1 + self.count), bool)
        uses[self.form.place, 1 + self.form.parameter] = True
        self.uses = uses[:, 1:] & self.free[: self.count]
        places = np.arange(len(uses)).reshape(2, self.n, self.n + 1)
        self.A, self.b, self.variances = places[0, :, :-1], places[0, :, -1], np.diag(places[1])
        # Links with a hidden variable have signs to be guessed, and each guess its own peaks.
        q = len(candidate.model.measured)
        links = self.uses[self.A].any(axis=2) & ~np.eye(self.n, dtype=bool)
        self.fewest = _FEWEST_IF_LINKED if links[q:].any() or links[:, q:].any() else 1
        self.plain, self.amplitudes = plain_theta(parameters), np.empty(0, np.intp)
        table = np.empty((len(laid.rows), 0))
        if shapes:
            table, others = (
                shapes(self.plain),
                self.uses[[*self.A.flat, *self.variances]].any(axis=0),
            )
            self.amplitudes = np.flatnonzero(
                table.any(axis=(0, 1)) & self.free[: self.count] & ~others
            )
            table = table[..., self.amplitudes].reshape(len(table), -1)
        self.moments = _Moments(laid, candidate.initial == "stationary", table)

    def __iter__(self) -> Iterator[Floats]:
        parameters, given, theta = self.candidate.parameters, self.candidate.model.start, self.plain
        if self.candidate.guess:
            yield np.where(self.free, self.candidate.guess, theta)
        if given:
            told = np.array([name in given for name in parameters.bounds]) & self.free
            own = parameters.vector(parameters.named(theta) | given)
            told &= (self.low < own) & (own < self.high)
            yield self._start(np.where(told, own, theta), self.free & ~told, 0)
        for trial in range(MOST_STARTS):
            yield self._start(theta.copy(), self.free.copy(), trial)

    def exchanged(self, theta: Floats) -> Floats | None:
        """If the hidden one of two variables is the slower, θ with their rates exchanged.

        That often fits exactly as well, and then is the one to report.
        """
        if (self.n, len(self.moments.mean)) != (2, 1):
            return None
        places = np.diag(self.A)
        if not (rates := self._coefficients(theta)[places])[0] < rates[1] < 0:
            return None
        theta = theta.copy()
        left = self._match(
            theta, self.free.copy(), places, rates[::-1].copy(), np.diag(1 / rates[::-1])
        )
        return theta if left < 0.01 else None

    def _start(self, theta: Floats, open_: NDArray[np.bool_], trial: int) -> Floats:
        """Set the `open_` parameters. The first trials are the likeliest, and the rest random."""
        moments, n, q = self.moments, self.n, len(self.moments.mean)
        rng = np.random.default_rng(trial) if trial >= len(_SHARES) else None
        shares = rng.uniform(0, 1, q) ** 2 if rng else np.full(q, _SHARES[trial])
        R = self._set_sizes(theta, open_, shares * moments.most_error)
        A, variance, scale = np.zeros((n, n)), np.zeros(n), np.ones(n)
        if n == q or q > 1 or self.uses[self.variances[0]].any():  # Else they would go unused.
            A[:q, :q], variance[:q] = moments.regress(R)
        scale[:q], rate = moments.scale, np.zeros(n)
        rate[:q] = np.maximum(np.abs(np.diag(A)[:q]), 1 / moments.span)
        if n > q:
            # In turn, hidden variables are the fast ones, the slow ones, or hardly damped.
            slow, fast = moments.correlation_rates()
            turn = ((slow, fast), (fast, slow.min()), (slow, 0.2 * slow.min()))[trial % 3]
            rate[:q], rate[q:] = turn[0], turn[1] * 0.3 ** np.arange(n - q)
        if rng:
            rate *= np.exp(rng.normal(0, 1, n))
            A[:q, :q] *= rng.uniform(0, 1)
            variance *= np.exp(rng.normal(0, 0.7, n))
        if rng or n > q:
            np.fill_diagonal(A, -rate)
        if n > q:
            self._link_hidden(theta, A, scale, rate, trial)
            variance[q:] = 2 * rate[q:] * scale[q:] ** 2

        unit = (rate * scale)[:, None] / scale
        amplitudes, open_[self.amplitudes] = self.amplitudes[open_[self.amplitudes]], False
        movable = open_.copy()
        self._match(theta, open_, self.A.ravel(), A.ravel(), np.diag(1 / unit.ravel()))
        if self.shapes and len(amplitudes):
            self._match_forcing(theta, amplitudes, self.shapes(theta), rate * scale)
        noisy = open_.copy()
        self._match_noise(theta, open_, variance)
        levels = self._match_levels(theta, open_.copy(), rate * scale, scale)
        if levels is not None:
            self._bend_rates(theta, movable & (open_ | ~noisy), levels, unit)
        if n > q and 0 < (factor := self.misfit(theta)) < math.inf:
            self._match_noise(theta, noisy, variance * factor)
            if (self.uses[self.b] & self.uses[self.variances].any(axis=0)).any():  # Itô's term
                self._match_levels(theta, open_, rate * scale, scale)
        return theta

    def _set_sizes(self, theta: Floats, open_: NDArray[np.bool_], wanted: Floats) -> Floats:
        """Set σ for about the `wanted` variances of the error, and return those that it gives."""
        size, bars = self.laid.record.size, self.moments.bars
        for at in set(size[size >= 0].tolist()):
            if open_[at]:
                sigma = math.sqrt(np.exp(np.log((wanted / bars)[size == at]).mean()))
                theta[at] = sigma if self.low[at] < sigma < self.high[at] else theta[at]
        return np.minimum(np.where(size >= 0, theta[size] ** 2 * bars, 0), self.moments.most_error)

    def _link_hidden(
        self, theta: Floats, A: Floats, scale: Floats, rate: Floats, trial: int
    ) -> None:
        """Give the hidden variables a scale, and links that are about as fast as the rates."""
        q, now = len(self.moments.mean), self._coefficients(theta)
        paced = np.maximum(rate, rate[:q].min())
        speed, current = np.sqrt(np.outer(paced, paced)), now[self.A]
        given = ~self.uses[self.A].any(axis=2) & (current != 0) & ~np.eye(self.n, dtype=bool)
        known = np.arange(self.n) < q
        for h in [*range(q, self.n)] * (self.n - q):
            for i in np.flatnonzero(known & (given[:, h] | given[h]) & ~known[h])[:1]:
                ratio = speed[i, h] / current[i, h] if given[i, h] else current[h, i] / speed[i, h]
                scale[h], known[h] = scale[i] * abs(ratio), True
        for h in np.flatnonzero(~known):
            if now[self.variances[h]] > 0 and not self.uses[self.variances[h]].any():
                scale[h] = math.sqrt(now[self.variances[h]] / (2 * rate[h]))
        # Links of opposite signs damp each other. A bounded parameter leaves no choice of sign.
        sign = np.where(given, np.sign(current), _signs(trial, A.shape))
        sign = np.where(given | np.tri(self.n, dtype=bool).T, sign, -sign.T)
        unbounded = (self.low < 0) & (self.high > 0)
        chosen = (self.uses[self.A] & unbounded[: self.count]).any(axis=2)
        links = np.where(chosen, sign, np.sign(current)) * speed * scale[:, None] / scale
        hidden = np.arange(self.n) >= q
        np.copyto(A, links, where=(hidden | hidden[:, None]) & ~np.eye(self.n, dtype=bool))

    def _match_forcing(
        self, theta: Floats, which: NDArray[np.intp], shapes: Floats, unit: Floats
    ) -> None:
        """b + A·s is 0 along the part of the data that the shapes of the forcing explain."""
        A, explained = self._coefficients(theta)[self.A], self.moments.explained
        J = (shapes[..., which] / unit[:, None]).reshape(-1, len(which))
        size = np.linalg.norm(J, axis=0) + 1e-300
        wanted = -(explained @ A[:, : explained.shape[1]].T / unit).ravel()
        if np.isfinite(J).all() and np.isfinite(wanted).all():
            found = np.linalg.lstsq(J / size, wanted, rcond=1e-9)[0] / size
            low, high = self.bounds[which].T
            margin = np.minimum(0.1 * np.abs(found) + 1e-300, (high - low) / 10)
            theta[which] = np.clip(found, low + margin, high - margin)

    def _match_noise(self, theta: Floats, open_: NDArray[np.bool_], variance: Floats) -> None:
        rows = self.uses[self.variances].any(axis=1)
        root = np.sqrt(variance[rows])
        self._match(theta, open_, self.variances[rows], root, np.diag(1 / root), root=True)

    def _match_levels(
        self, theta: Floats, open_: NDArray[np.bool_], unit: Floats, scale: Floats
    ) -> Floats | None:
        """b + A·mean is the data's trend, whatever the means of the hidden variables are.

        If b alone cannot make it so, this returns the weights of those equations.
        """
        q, A = len(self.moments.mean), self._coefficients(theta)[self.A]
        target, weights = -A[:, :q] @ self.moments.mean, np.diag(1 / unit)
        target[:q] += self.moments.trend
        for link in (A[:, q:] * scale[q:]).T:
            if (size := (absorbed := weights @ link) @ absorbed) > 1e-12:
                weights -= np.outer(absorbed / size, absorbed @ weights)
        left = self._match(theta, open_, self.b, target, weights)
        return weights if left > 1 else None

    def _bend_rates(
        self, theta: Floats, open_: NDArray[np.bool_], levels: Floats, unit: Floats
    ) -> None:
        """Change A as little as it takes to bring the levels to the data's."""
        q, A = len(self.moments.mean), self._coefficients(theta)[self.A]
        mean, trend = (
            np.pad(each, (0, self.n - q)) for each in (self.moments.mean, self.moments.trend)
        )
        weights = np.diag(np.append(1 / unit, np.zeros(self.n)))
        weights[-self.n :] = _LEVEL_WEIGHT * np.hstack([np.kron(levels, mean), levels])
        self._match(
            theta, open_, np.append(self.A, self.b), np.append(A, trend - A @ mean), weights
        )

    def _coefficients(self, theta: Floats) -> Floats:
        """By place."""
        from kernels.linear.likelihood import coefficients

        return coefficients(self.form, theta[None]).ravel()

    def _match(
        self,
        theta: Floats,
        open_: NDArray[np.bool_],
        places: NDArray[np.intp],
        target: Floats,
        weights: Floats,
        root: bool = False,
    ) -> float:
        """Bring coefficients near their target by the parameters still open. Returns the misfit."""
        from kernels.linear.matching import match

        which = np.flatnonzero(self.uses[places].any(axis=0) & open_[: self.count])
        open_[which] = False
        return float(
            match(self.form, theta, which, self.bounds, places.copy(), target, weights, root)
        )


def plain_theta(parameters: Parameters) -> Floats:
    """The fixed values, and 1 for the others, or the middle of their bounds."""
    plain = {
        name: 1.0 if low < 1 < high else from_line(0.0, low, high)
        for name, (low, high) in parameters.bounds.items()
    }
    return parameters.vector({**plain, **parameters.fixed})


def bridged(laid: Laid) -> Floats:
    """The values over (time, variable), with straight lines across the holes."""
    z, at = laid.record.y[laid.rows], np.arange(len(laid.rows))
    for own in z.T:
        if (missing := np.isnan(own)).any():
            own[:] = np.interp(at, at[~missing], own[~missing])
    return z


def _signs(trial: int, shape: tuple[int, ...]) -> Floats | int:
    """Of the links: random in even trials, and the opposite in the odd ones after them."""
    drawn = np.random.default_rng(trial // 2).choice([-1, 1], shape) if trial > 1 else 1
    return drawn * (-1) ** trial


class _Moments:
    """What the measured variables show by themselves, apart from the `shapes` of a forcing."""

    def __init__(self, laid: Laid, stable: bool, shapes: Floats) -> None:
        z, gap, self.stable, scale = bridged(laid), laid.gap, stable, laid.record.scale[laid.rows]
        self.bars = (scale**2).sum(axis=0) / np.count_nonzero(scale, axis=0)
        self.explained: Floats = np.zeros(z.shape)
        if shapes.size and np.isfinite(shapes).all():
            shapes = shapes / (np.abs(shapes).max(axis=0) + 1e-300)
            slopes = np.linalg.lstsq(shapes - shapes.mean(axis=0), z - z.mean(axis=0), rcond=1e-9)[
                0
            ]
            self.explained = shapes @ slopes
            z -= self.explained
        moves = gap[gap > 0]
        self.gap = float(np.partition(moves, len(moves) // 2)[len(moves) // 2])
        self.span = moves.sum() / len(laid.origins)
        self.mean, self.scale = z.mean(axis=0), z.std(axis=0)
        self.z = (z - self.mean) / self.scale
        later = np.flatnonzero((gap > 0) & (gap <= _LONGEST * self.gap))
        self.dt, before = gap[later, None], self.z[later - 1]
        self.change = self.z[later] - before
        self.trend = self.change.sum(axis=0) / self.dt.sum() * self.scale * (not stable)
        self.before, self.middle = before - before.mean(axis=0), before + self.change / 2
        halved = (self.change**2).mean(axis=0) / 2
        self.most_error = 0.9 * np.clip(halved, 1e-12, 1) * self.scale**2

    def regress(self, R: Floats) -> tuple[Floats, Floats]:
        """A and the diagonal of Σ, given the error's variances.

        The trapezoid rule Δs = (A·s̄ + b)·Δt serves any gaps, with the earlier point as the
        instrument. It gives tanh(λΔt/2)·2/Δt for an eigenvalue λ, which is then undone.
        """
        r, dt, gap = np.diag(R / self.scale**2), self.dt, self.gap
        moved = self.change.T @ self.before + len(dt) * r
        level = (dt * self.middle).T @ self.before - dt.sum() / 2 * r
        rough = np.linalg.lstsq(level.T, moved.T, rcond=1e-8)[0].T
        left = (self.change - dt * (self.middle @ rough.T)) ** 2 - 2 * np.diag(r)
        variance = np.maximum(left.sum(axis=0), 0.1 * (self.change**2).sum(axis=0)) / dt.sum()
        values, vectors = np.linalg.eig(rough)
        F = (2 + values * gap + 0j) / (2 - values * gap)
        most = math.exp(-0.5 * gap / self.span) if self.stable else 2.0
        is_negative = (F.imag == 0) & (F.real < 0)
        size = np.where(is_negative, _FAINTEST, np.clip(np.abs(F), _FAINTEST, most))
        rates = (np.log(size) + 1j * np.angle(F) * ~is_negative) / gap
        A = ((vectors * rates) @ np.linalg.pinv(vectors)).real
        variance = np.maximum(variance, 1e-12 / self.span)
        return A * self.scale[:, None] / self.scale, variance * self.scale**2

    def correlation_rates(self) -> tuple[Floats, float]:
        """Each variable's rate from where its correlation fades, and one from the increments'."""
        z, lags = self.z, 2 ** np.arange(max(1, int(math.log2(len(self.z)))))
        correlation = np.array([(z[lag:] * z[:-lag]).sum(axis=0) for lag in lags]) / len(z)
        faded = np.vstack([correlation[:-1] < 0.6, np.ones(z.shape[1], bool)]).argmax(axis=0)
        left = np.clip(correlation[faded, np.arange(z.shape[1])], _FAINTEST, 0.9)
        rate = -np.log(left) / (lags[faded] * self.dt.mean())
        change = self.change
        persistence = (change[1:] * change[:-1]).sum() / (change**2).sum()
        fast = -math.log(min(max(persistence, 2 * _FAINTEST), 0.99)) / self.gap
        return rate, max(fast, 2 * rate.max())
