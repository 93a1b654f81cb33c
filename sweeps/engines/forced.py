"""The fit of a linear system whose constant term depends on time.

log L has a peak for nearly every time that a step could have, with a corner at each point, and
many for a period. Such parameters are therefore sought over their whole range: a regression ranks
the values, and the best few are fitted exactly.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from kernels.bounds import stretch
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.core.fits import Fits, Status
from sweeps.core.maximum import Objective, Peak
from sweeps.core.parameters import Parameters
from sweeps.engines.forced_records import Pieces
from sweeps.engines.linear_starts import Starts, bridged, plain_theta
from sweeps.engines.linear_target import LinearTarget
from sweeps.errors import InputError

# A range is ranked at so many values, and again between the neighbours of the best.
_RANKED = 160
# So many peaks of each ranking are fitted exactly, and those within _NEAR in log L are followed up.
_FITTED, _NEAR = 3, 1.5
# The time of a step is found to this share of its gap.
_WITHIN_GAP = 0.02
# A column that is a combination of the earlier ones to this precision cannot be told from them.
_DEPENDENT = 1e-12
# Its multiples spread most evenly over a gap.
_GOLDEN = (math.sqrt(5) - 1) / 2


class ForcedTarget(LinearTarget):
    """Its objectives hold the time of a step, since no gradient leads across a point."""

    @cached_property
    def _pieces(self) -> Pieces:
        assert self._filter.pieces is not None
        return self._filter.pieces

    def _free(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if name in self.candidate.parameters.free]

    def _holding(self, names: list[str], theta: Floats) -> Candidate:
        """Without the checks of `Candidate.fixing`. Priors stay, and so count in every height."""
        own = self.candidate.parameters
        values = own.named(theta)
        fixed = {**own.fixed, **{name: values[name] for name in names}}
        return replace(self.candidate, parameters=Parameters(own.bounds, fixed, own.priors))

    def _slopes(self, theta: Floats) -> Floats:
        """∂b/∂θ over (time, variable, parameter), somewhere in the gap before each time.

        Where that is varies, so that no period is aliased.
        """
        pieces, laid, terms = self._pieces, self._filter.laid, self._pieces.terms
        earlier = np.nan_to_num(laid.gap) * (0.01 + 0.98 * (_GOLDEN * np.arange(len(laid.gap)) % 1))
        table = pieces.tabulate(terms, theta, laid.rows, laid.time[laid.rows] - earlier)
        slopes = np.zeros((len(laid.rows), terms.variables, 1 + terms.parameters))
        slopes[:, pieces.forced.variables[terms.place], 1 + terms.parameter] = table.T
        return slopes[..., 1:]

    def _shapes(self, theta: Floats) -> Floats:
        slopes, laid = self._slopes(theta), self._filter.laid
        return slopes - slopes[laid.time[laid.rows].argmin()]

    def _starts(self, candidate: Candidate) -> Starts:
        own = self._filter
        return Starts(candidate, own.problem.model, own.laid, own.misfit, self._shapes)

    def objective(self, near: Floats | None = None) -> Objective:
        theta = plain_theta(self.candidate.parameters) if near is None else near
        return self._objective_at(theta, self._free(self._pieces.forced.timing))

    def _objective_at(self, theta: Floats, held: list[str]) -> Objective:
        """Its mixing makes the effects of the forcing's parameters orthogonal at θ."""
        self._filter.adapt(theta)
        parameters, form = self._holding(held, theta).parameters, self._pieces.form
        plain = Objective(parameters, self.candidate.law.bounds, self.terms)
        elsewhere = form.parameter[(form.place + 1) % (form.variables + 1) > 0]
        own = np.flatnonzero((plain.free < form.parameters) & ~np.isin(plain.free, elsewhere))
        s, mixing = plain.coordinates(theta), np.eye(len(plain.free))
        J = self._slopes(theta).reshape(-1, form.parameters)[:, plain.free[own]]
        J *= [stretch(s[at], *plain.ends[at]) for at in own]
        sizes = np.linalg.norm(J, axis=0)
        for i in range(len(own) * bool(np.isfinite(sizes).all())):  # Gram and Schmidt
            if (left := J[:, i] @ J[:, i]) > (_DEPENDENT * sizes[i]) ** 2:
                shares = J[:, i] @ J[:, i + 1 :] / left
                J[:, i + 1 :] -= np.outer(J[:, i], shares)
                mixing[:, own[i + 1 :]] -= np.outer(mixing[:, own[i]], shares)
        return self._objective(parameters, mixing)

    def maximise(self) -> Fits:
        forced, names = self._pieces.forced, self.candidate.parameters.names
        timing, shaping = self._free(forced.timing), self._free(forced.shaping)
        self._check_covariates()
        with np.errstate(all="ignore"):
            theta = self._search(timing, shaping) if timing or shaping else None
            given = self.candidate if theta is None else self._holding(timing + shaping, theta)
            starts = self._starts(given)
            others = iter(starts)
            theta = next(others) if theta is None else theta
            fits = self._maximise(self.objective(theta), starts, chain([theta], others))
            if shaping and math.isfinite(fits.loglik[0]):  # The pieces must suit the estimate.
                theta = fits.estimate[0]
                fits = self._maximise(self.objective(theta), starts, [theta])
        if fits.status[0] != Status.UNSUPPORTED:
            fits.stderr[0, [*map(names.index, timing)]] = math.nan
        return fits

    def corners(self, name: str, theta: Floats) -> Floats:
        """Of many, an even share."""
        if name not in self._pieces.forced.timing:
            return super().corners(name, theta)
        values = self._range(name, theta, is_timing=True)
        return values[np.unique(np.linspace(0, len(values) - 1, _RANKED).round()).astype(int)]

    def _check_covariates(self) -> None:
        laid, names = self._filter.laid, self.candidate.model.covariates
        inputs = self._pieces.inputs(laid.rows, laid.time[laid.rows])
        for name, values in zip(names, inputs[1:], strict=True):
            if not np.ptp(values):
                raise InputError(
                    f"The covariate {name} is constant over the data, at {values[0]:g}, so its "
                    "effect cannot be told from the level. Leave it out of the model."
                )

    def _search(self, timing: list[str], shaping: list[str]) -> Floats:
        """The best θ that is found by seeking each of these parameters in turn."""
        parameters, given = self.candidate.parameters, self.candidate.model.start
        guessed = parameters.named(np.array(self.candidate.guess)) if self.candidate.guess else {}
        theta, held = plain_theta(parameters), timing + shaping
        places = {name: parameters.names.index(name) for name in held}
        sought = [name for name in held if name in timing or name not in {**given, **guessed}]
        for name in shaping:
            theta[places[name]] = guessed.get(name, given.get(name, theta[places[name]]))
        ranges = {name: self._range(name, theta, name in timing) for name in sought}
        for rank, name in enumerate(sought):
            theta[places[name]] = ranges[name][(rank + 1) * len(ranges[name]) // (len(sought) + 1)]
        for name in sought * 2 * (len(sought) > 1):
            theta[places[name]] = ranges[name][self._ranked(theta, places[name], ranges[name])[0]]
        best = self._fitted(theta, held, None)
        for name in sought:
            best = self._best_along(best, held, places[name], ranges[name], name in timing)
        return best[1]

    def _range(self, name: str, theta: Floats, is_timing: bool) -> Floats:
        """Ascending: the values that put a corner at each time, or those of any likely meaning."""
        pieces, laid, at = (
            self._pieces,
            self._filter.laid,
            self.candidate.parameters.names.index(name),
        )
        t, (low, high) = laid.time[laid.rows], self.candidate.parameters.bounds[name]
        if is_timing:
            moved = np.where(
                np.arange(len(theta)) == at, theta + (shift := 1 + np.abs(t).max()), theta
            )
            here, there = (
                pieces.tabulate(pieces.corners, each, laid.rows, t) for each in (theta, moved)
            )
            values = (theta[at] + shift * here / (here - there))[here != there]
            values = np.unique(values)[1:-1]  # A step needs points on both of its sides.
        else:
            span, gap = np.ptp(t), np.median(laid.gap[laid.gap > 0])
            rates = np.linspace(0.3 / span, 0.5 / gap, min(2 * len(t), _RANKED * 4))
            times = np.linspace(t.min(), t.max(), 20)
            values = np.unique([*rates * 2 * math.pi, *1 / rates, *times, -2, -1, -0.5, 0.5, 1, 2])
        ends = [
            end + side * 1e-9 * abs(end)
            for end, side in ((low, 1), (high, -1))
            if end and is_timing
        ]
        inside = np.unique([*values, *(end for end in ends if values[:1] < end < values[-1:])])
        inside = inside[(low < inside) & (inside < high)]
        return inside if len(inside) else theta[[at]]

    def _ranked(self, theta: Floats, at: int, values: Floats, size: int = _RANKED) -> list[int]:
        """Where the best values are, by a regression of the steps and by one of the levels."""
        laid, z = self._filter.laid, bridged(self._filter.laid)
        later = np.flatnonzero(laid.gap > 0)
        root, z = np.sqrt(laid.gap[later, None]), (z - z.mean(axis=0)) / z.std(axis=0)
        own = np.column_stack([root, root * z[later - 1]])

        def scores(index: int) -> Floats:
            shapes = self._shapes(np.where(np.arange(len(theta)) == at, values[index], theta))
            shapes = np.nan_to_num(shapes.reshape(len(z), -1), posinf=0.0, neginf=0.0)
            shapes = (shapes - shapes.mean(axis=0)) / (np.ptp(shapes, axis=0) + 1e-300)
            steps = np.hstack([own, root * shapes[later]]), (z[later] - z[later - 1]) / root
            return np.array([_unexplained(*steps), _unexplained(shapes, z)])

        is_timing = self.candidate.parameters.names[at] in self._pieces.forced.timing
        grid = np.unique(
            np.linspace(0, len(values) - 1, size if is_timing else len(values)).round()
        )
        grid, found = grid.astype(int), []
        for kind, row in enumerate(np.array([*map(scores, grid)]).T):
            padded = np.pad(row, 1, constant_values=math.inf)
            peaks = np.flatnonzero((row <= padded[:-2]) & (row <= padded[2:]))
            for peak in peaks[np.argsort(row[peaks])][:_FITTED]:
                low, high = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
                near = np.unique(np.linspace(low, high, _RANKED // 8).round()).astype(int)
                found.append(
                    min(near, key=lambda i: scores(i)[kind]) if len(near) > 3 else grid[peak]
                )
        return list(dict.fromkeys(found)) or [0]

    def _fitted(
        self, theta: Floats, held: list[str], near: tuple[Peak, Floats] | None
    ) -> tuple[Peak, Floats]:
        """The peak, and its θ, with some parameters held as in θ. It climbs on from one `near`."""
        try:
            start = (
                theta
                if near
                else next(iter(self._starts(replace(self._holding(held, theta), guess=()))))
            )
            objective = self._objective_at(start, held)
        except InputError:  # A forcing that is far too quick for these gaps.
            return Peak(theta, -math.inf, np.empty((0, 0))), theta
        peak = objective.climb(objective.coordinates(start))
        return peak, objective.theta(peak.s)

    def _best_along(
        self, best: tuple[Peak, Floats], held: list[str], at: int, values: Floats, is_timing: bool
    ) -> tuple[Peak, Floats]:
        from scipy.optimize import minimize_scalar

        tried = {float(best[1][at]): best}

        def height(value: float, near: tuple[Peak, Floats] | None) -> float:
            if value not in tried:
                theta = (near or best)[1].copy()
                theta[at] = value
                tried[value] = self._fitted(theta, held, near)
            return tried[value][0].height

        ranked = sorted(
            self._ranked(best[1], at, values), key=lambda i: -height(float(values[i]), None)
        )
        searched = set()
        for index in ranked if is_timing else ():
            # Each gap beside a good value is searched, and a better value is followed to the next.
            waiting = [index]
            while waiting:
                here = waiting.pop()
                if height(values[here], None) < max(p.height for p, _ in tried.values()) - _NEAR:
                    continue
                for other in {max(here - 1, 0), min(here + 1, len(values) - 1)} - {here}:
                    if (gap := min(here, other)) not in searched:
                        searched.add(gap)
                        near, ends = tried[values[here]], values[gap : gap + 2]
                        if height(values[other], near) > near[0].height - _NEAR / 3:
                            waiting.append(other)
                        minimize_scalar(
                            lambda share: -height(ends[0] + share * np.ptp(ends), near),  # noqa: B023
                            bounds=(0, 1),
                            options={"xatol": _WITHIN_GAP},
                        )
        return max(tried.values(), key=lambda each: each[0].height)


def _unexplained(regressors: Floats, values: Floats) -> float:
    """The sum over the variables of the logarithm of their residual sums of squares."""
    normal, moments = regressors.T @ regressors, regressors.T @ values
    slopes = np.linalg.solve(normal + 1e-10 * np.diag(np.diag(normal) + 1e-290), moments)
    return float(np.log(((values - regressors @ slopes) ** 2).sum(axis=0) + 1e-300).sum())
