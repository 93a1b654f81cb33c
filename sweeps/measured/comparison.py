"""The candidates of a comparison with their options, and their fits to the same points."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.inference.batch import Fits, fit_batch, seconds_per_series, warm_up
from sweeps.inference.candidates import Candidate, Candidates, all_parameters, get_candidates
from sweeps.inference.likelihoods import Exact, Likelihood, LikelihoodLike, get_likelihood
from sweeps.inference.winners import bic
from sweeps.measured.series import Floats
from sweeps.models import Model


class Sample(NamedTuple):
    """What one fit sees: a row per series (several if pooled), NaN where missing, and the gaps."""

    x: Floats
    gaps: Floats

    @property
    def points(self) -> int:
        return int((~np.isnan(self.x)).sum())

    def part(self, start: int, stop: int) -> "Sample":
        """The points from `start` up to `stop`, counted row by row."""
        present = ~np.isnan(self.x)
        rank = np.cumsum(present).reshape(self.x.shape) - 1
        kept = present & (rank >= start) & (rank < stop)
        first, last = np.flatnonzero(kept.any(axis=0))[[0, -1]]
        x = np.where(kept, self.x, np.nan)[kept.any(axis=1), first : last + 1]
        return Sample(np.ascontiguousarray(x), self.gaps[first:last])

    def transitions(self) -> tuple[Floats, Floats, Floats]:
        """The start, end and duration of every transition, row by row."""
        rows, columns = np.nonzero(~np.isnan(self.x))
        joined = rows[1:] == rows[:-1]
        x = self.x[rows, columns]
        before, after = columns[:-1][joined], columns[1:][joined]
        t = np.concatenate([[0.0], np.cumsum(self.gaps)])
        gaps = np.where(after == before + 1, self.gaps[before], t[after] - t[before])
        return x[:-1][joined], x[1:][joined], gaps


@dataclass(frozen=True)
class Comparison:
    """Candidates, and the likelihood by which they are compared."""

    candidates: tuple[Candidate, ...]
    likelihood: Likelihood
    initial: str

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        likelihood: LikelihoodLike,
        initial: str,
        fixed: Mapping[str, Any] | None,
        priors: Mapping[str, Any] | None,
    ) -> Self:
        """A checked comparison, from the arguments that users give."""
        chosen = get_candidates(candidates, likelihood, initial, fixed, priors)
        return cls(chosen, get_likelihood(likelihood), initial)

    def to_json(self) -> str:
        """Everything that `from_json` needs."""
        tables = [candidate.to_dict() for candidate in self.candidates]
        return json.dumps(
            {
                "candidates": [m.name if m.is_builtin else m.to_dict() for m in self.models],
                "likelihood": self.likelihood.to_dict(),
                "initial": self.initial,
                **{
                    key: {table["model"]: table[key] for table in tables if table[key]}
                    for key in ("fixed", "priors")
                },
            }
        )

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The comparison that `to_json` described."""
        given = json.loads(text)
        models = [m if isinstance(m, str) else Model(**m) for m in given.pop("candidates")]
        return cls.of(models, **given)

    @property
    def models(self) -> list[Model]:
        return [candidate.model for candidate in self.candidates]

    @property
    def names(self) -> list[str]:
        return [model.name for model in self.models]

    @property
    def parameters(self) -> list[str]:
        """The union of the candidates' parameters."""
        return all_parameters(self.candidates)

    def among(self, chosen: NDArray[np.bool_]) -> Self:
        """The comparison of some of the candidates."""
        kept = tuple(c for c, keep in zip(self.candidates, chosen, strict=True) if keep)
        return replace(self, candidates=kept)

    def exact(self) -> Self:
        """The same comparison by the exact likelihood, whose estimates have no bias from dt."""
        return replace(self, likelihood=Exact())

    def fit(
        self, x: Floats, gaps: Floats, seeds: NDArray[np.uint64], *, pooled: bool
    ) -> list[Fits]:
        """Each candidate's fits to the rows of `x`, or its one fit to all of them."""
        return [
            fit_batch(
                candidate.model,
                x,
                gaps,
                self.likelihood,
                initial=self.initial,
                fixed=candidate.fixed,
                priors=candidate.priors,
                pooled=pooled and len(x) > 1,
                seeds=seeds,
            )
            for candidate in self.candidates
        ]

    def scores(self, fits: list[Fits]) -> tuple[Floats, Floats]:
        """-BIC/2 and its Monte Carlo error, (row, candidate).

        A candidate that cannot produce a row scores -inf. If any other fit to a row gave no
        likelihood, the whole row is NaN.
        """
        status = np.stack([fit.status for fit in fits], axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = -0.5 * np.stack(
                [
                    bic(fit.loglik, candidate.n_parameters, fit.points, fit.log_prior)
                    for candidate, fit in zip(self.candidates, fits, strict=True)
                ],
                axis=-1,
            )
        score[status == Status.OUT_OF_DOMAIN] = -np.inf
        score[np.isnan(score).any(axis=-1)] = np.nan
        return score, np.nan_to_num(np.stack([fit.loglik_error for fit in fits], axis=-1))

    def warm_up(self) -> None:
        """Compile the kernels here, so that workers need not each do so."""
        warm_up(self.models, list({self.likelihood, Exact()}))

    def seconds(self, points: int) -> float:
        """The rough cost of fitting every candidate to so many points."""
        return sum(seconds_per_series(m, self.likelihood, max(points, 3), 1.0) for m in self.models)


def outside_domain(model: Model, x: Floats) -> NDArray[np.bool_]:
    """Which values the model cannot produce."""
    low, high = model.domain
    return (x <= low) | (x >= high)
