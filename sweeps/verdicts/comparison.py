"""The candidates of a comparison with their options, and their fits to the same points."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.core.comparison import bic
from sweeps.core.error_laws import (
    AUTO,
    LAWS,
    NONE,
    SIGMA,
    ErrorLaw,
    get_law,
    is_auto,
    suitable_laws,
)
from sweeps.core.likelihoods import Exact, Likelihood, LikelihoodLike, get_likelihood
from sweeps.engines.compiling import parts_for, warm_up
from sweeps.estimate.batch import Fits, fit_batch, seconds_per_series
from sweeps.estimate.candidates import (
    Candidate,
    Candidates,
    all_parameters,
    get_models,
    get_variants,
)
from sweeps.estimate.intervals import Peak
from sweeps.models import Model
from sweeps.verdicts.fitted import Fitted
from sweeps.verdicts.samples import Sample
from sweeps.verdicts.series import Floats


@dataclass(frozen=True)
class Comparison:
    """Candidates, and the likelihood by which they are compared.

    `observation` is what the user said of the error: a law's name, "auto" or nothing. Unless it is
    a law, `variants` holds each model under all the laws that it admits. `extras` names what the
    data come with: "depth", "error_bars" or nothing.
    """

    candidates: tuple[Candidate, ...]
    likelihood: Likelihood
    initial: str
    observation: str | None = None
    variants: tuple[Candidate, ...] = ()
    extras: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        likelihood: LikelihoodLike,
        initial: str,
        fixed: Mapping[str, Any] | None,
        priors: Mapping[str, Any] | None,
        observation: str | None = None,
        extras: Iterable[str] = (),
    ) -> Self:
        """A checked comparison, from the arguments that users give."""
        models, extras, auto = get_models(candidates), tuple(extras), is_auto(observation)
        named = None if observation is None or auto else get_law(observation)

        def under(laws: list[list[ErrorLaw]], likelihood: LikelihoodLike) -> list[list[Candidate]]:
            has_bars = "error_bars" in extras
            return get_variants(models, laws, likelihood, initial, fixed, priors, has_bars)

        plain = named or plainest_law(extras)
        admitted = [[plain, *_other_laws(model, plain)] for model in models]
        chosen = under(admitted if auto else [[plain]] * len(models), likelihood)
        variants = [] if named else chosen if auto else under(admitted, Exact())
        return cls(
            tuple(own[0] for own in chosen),
            get_likelihood(likelihood),
            initial,
            named.name if named else AUTO if auto else None,
            tuple(each for own in variants for each in own),
            extras,
        )

    def to_json(self) -> str:
        """Everything that `from_json` needs."""
        constraints: dict[str, dict[str, Any]] = {"fixed": {}, "priors": {}}
        for candidate in self.variants if self.chooses_laws else self.candidates:
            table = candidate.to_dict()
            if "error_bars" in self.extras and candidate.law.takes_error_bars:
                table["fixed"] = {SIGMA: None} | table["fixed"]  # None frees it.
            for key, by_model in constraints.items():
                if table[key]:
                    by_model.setdefault(table["model"], {}).update(table[key])
        error = {"observation": self.observation, "extras": self.extras}
        return json.dumps(
            {
                "candidates": [m.name if m.is_builtin else m.to_dict() for m in self.models],
                "likelihood": self.likelihood.to_dict(),
                "initial": self.initial,
                **constraints,
                **{key: value for key, value in error.items() if value},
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
        return all_parameters(self.variants if self.chooses_laws else self.candidates)

    @property
    def chooses_laws(self) -> bool:
        return self.observation == AUTO

    @property
    def has_error(self) -> bool:
        """Whether the fits that are reported allow for observation error."""
        return self.chooses_laws or not self.candidates[0].law.is_none

    def among(self, chosen: NDArray[np.bool_]) -> Self:
        """The comparison of some of the candidates."""
        kept = tuple(c for c, keep in zip(self.candidates, chosen, strict=True) if keep)
        models = [each.model for each in kept]
        variants = tuple(each for each in self.variants if each.model in models)
        return replace(self, candidates=kept, variants=variants)

    def exact(self) -> Self:
        """The same comparison by the exact likelihood, whose estimates have no bias from dt."""
        return replace(self, likelihood=Exact())

    def under(self, name: str, law: str) -> Candidate:
        """The candidate with this model and this law."""
        known = (*self.candidates, *self.variants)
        return next(each for each in known if (each.model.name, each.law.name) == (name, law))

    def suited_to(self, sample: Sample) -> list[list[Candidate]]:
        """Each model under every law that suits the sample, or under the one that was named."""
        if not self.variants:
            return [[each] for each in self.candidates]
        repeats = not sample.gaps.all()
        suitable = suitable_laws(self.models, sample.x, sample.depth, sample.error_bars, repeats)
        return [
            [each for each in self.variants if each.model == plain.model and each.law in laws]
            or [plain]
            for plain, laws in zip(self.candidates, suitable, strict=True)
        ]

    def options(self, sample: Sample) -> list[list[Candidate]]:
        """For each model, the candidates among which the reported fit is the best."""
        return self.suited_to(sample) if self.chooses_laws else [[c] for c in self.candidates]

    def refused(self, x: Floats) -> list[NDArray[np.bool_]]:
        """For each candidate, the values that it cannot produce."""
        if self.chooses_laws:
            return [np.zeros(x.shape, bool) for _ in self.candidates]
        return [
            outside_domain(each.model, x) if each.law.is_none else each.law.impossible(x)
            for each in self.candidates
        ]

    def fit_one(
        self,
        candidate: Candidate,
        sample: Sample,
        seeds: NDArray[np.uint64] | None = None,
        *,
        pooled: bool = True,
    ) -> Fits:
        """One fit to all rows of the sample or, if not `pooled`, a fit to each."""
        return fit_batch(
            candidate.model,
            sample.x,
            sample.gaps,
            self.likelihood,
            initial=self.initial,
            fixed=candidate.fixed,
            priors=candidate.priors,
            pooled=pooled and len(sample.x) > 1,
            seeds=seeds,
            observation=sample.observation(candidate.law),
        )

    def fit(self, sample: Sample, seeds: NDArray[np.uint64], *, pooled: bool) -> list[Fits]:
        """`fit_one` of each candidate."""
        return [self.fit_one(each, sample, seeds, pooled=pooled) for each in self.candidates]

    def fit_options(self, sample: Sample, seeds: NDArray[np.uint64]) -> list[list[Fitted]]:
        """The fits of all `options` to the sample as a whole."""
        return [
            [Fitted(each, self.fit_one(each, sample, seeds)) for each in own]
            for own in self.options(sample)
        ]

    def peak(self, fitted: Fitted, sample: Sample) -> Peak:
        """A fit to the sample, from which its profiles can be followed."""
        return Peak(*fitted, 0, lambda held: self.fit_one(held, sample), sample.gaps)

    def scores(self, fits: list[Fits]) -> tuple[Floats, Floats]:
        """-BIC/2 and its numerical error, (row, candidate).

        A candidate that cannot produce a row scores -inf. If any other fit to a row gave no
        likelihood, the whole row is NaN.
        """
        score = np.stack(list(map(score_of, self.candidates, fits)), axis=-1)
        score[np.isnan(score).any(axis=-1)] = np.nan
        return score, np.nan_to_num(np.stack([fit.loglik_error for fit in fits], axis=-1))

    def warm_up(self, progress: bool) -> None:
        """Compile the kernels on all cores, so that workers need not each do so."""
        laws = {each.law for each in (*self.candidates, *self.variants)}
        warm_up(parts_for(self.models, [self.likelihood, Exact()], laws), progress=progress)

    def seconds(self, sample: Sample, candidates: Iterable[Candidate] | None = None) -> float:
        """The rough cost of fitting all `options`, or these candidates, to the sample."""
        if candidates is None:
            candidates = (each for own in self.options(sample) for each in own)
        return sum(
            seconds_per_series(each.model, self.likelihood, max(sample.points, 3), 1.0)
            * (1 if each.law.is_none else 100)
            for each in candidates
        )


def plainest_law(extras: Collection[str]) -> ErrorLaw:
    """The law of a fit that is told none: no error beyond what a depth or error bars state."""
    if "error_bars" in extras:
        return next(law for law in LAWS.values() if law.takes_error_bars)
    return next(law for law in LAWS.values() if law.counts) if "depth" in extras else NONE


def _other_laws(model: Model, plain: ErrorLaw) -> list[ErrorLaw]:
    if SIGMA in model.parameters:  # The name is taken, so this model can have no error.
        return []
    return [law for law in LAWS.values() if law != plain and law.admits(model)]


def score_of(candidate: Candidate, fits: Fits) -> Floats:
    """-BIC/2 for each row; -inf where the candidate cannot produce it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        score = -0.5 * bic(fits.loglik, candidate.n_parameters, fits.points, fits.log_prior)
    return np.where(fits.status == Status.OUT_OF_DOMAIN, -np.inf, score)


def outside_domain(model: Model, x: Floats) -> NDArray[np.bool_]:
    """Which values the model cannot produce."""
    low, high = model.domain
    return (x <= low) | (x >= high)
