"""The candidates that users name, with their options, and how they are matched to series."""

import json
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.core import error_laws
from sweeps.core.candidate import FULL, Candidate, Engine, Seeds, get_exposure
from sweeps.core.comparison import Comparison, all_parameters
from sweeps.core.data import Data
from sweeps.core.error_laws import (
    AUTO,
    DEPTH,
    LAWS,
    ErrorLaw,
    Observation,
    get_law,
    is_auto,
    plainest_law,
)
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.core.notes import Note
from sweeps.engines.registry import ENGINES, candidate_of
from sweeps.errors import InputError, unknown
from sweeps.estimate.initial import choose_initial
from sweeps.models import Model, get_model
from sweeps.notes import some

Candidates = str | Model | Sequence[str | Model]


@dataclass(frozen=True)
class CandidateSet:
    """Each model under one error law; or for "auto" under all that it admits, the plainest first.

    `observation` is what the user said of the error: a law's name, "auto" or nothing.
    `precisions` names what the data come with.
    """

    candidates: tuple[Candidate, ...]
    observation: str | None
    precisions: tuple[str, ...]

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        likelihood: LikelihoodLike = "exact",
        initial: str = "stationary",
        fixed: Mapping[str, Any] | None = None,
        priors: Mapping[str, Any] | None = None,
        observation: Observation = None,
        exposure: float = 0.0,
        precisions: Iterable[str] = (),
    ) -> Self:
        """From the arguments that users give. A parameter that is "fixed" at None is free."""
        models, precisions, auto = get_models(candidates), tuple(precisions), is_auto(observation)
        law = plainest_law(precisions) if auto or observation is None else get_law(observation)
        error_laws.check_precisions(law, precisions)
        plain = [candidate_of(model, exposure=exposure) for model in models] if auto else []
        laws = [_laws_for(each, law, precisions) for each in plain] or [[law]] * len(models)
        of_laws = {name for own in laws for each in own for name in each.bounds}
        shares = (
            by_candidate(*each, models, of_laws) for each in (("fixed", fixed), ("priors", priors))
        )

        def under(model: Model, law: ErrorLaw, values: Any, densities: Any) -> Candidate:
            names = {**model.bounds, **law.bounds}
            stated = {
                key: each for key, each in law.defaults(precisions).items() if key not in densities
            }
            freed = {key for key in law.bounds if values.get(key, 0) is None}
            values = {
                key: each for key, each in (stated | values).items() if key in names.keys() - freed
            }
            densities = {key: each for key, each in densities.items() if key in names}
            options = {"likelihood": likelihood, "initial": initial, "exposure": exposure}
            return candidate_of(model, law, fixed=values, priors=densities, **options)  # type: ignore[arg-type]

        built = tuple(
            under(model, each, values, densities)
            for model, own, values, densities in zip(models, laws, *shares, strict=True)
            for each in own
        )
        return cls(built, AUTO if auto else None if observation is None else law.name, precisions)

    def to_json(self) -> str:
        """Everything that `from_json` needs. Released results hold it, so its keys stay."""
        constraints: dict[str, dict[str, Any]] = {"fixed": {}, "priors": {}}
        for candidate in self.candidates:
            table = candidate.to_dict()
            table["fixed"] = dict.fromkeys(candidate.law.defaults(self.precisions)) | table["fixed"]
            for key, by_model in constraints.items():
                if table[key]:
                    by_model.setdefault(candidate.name, {}).update(table[key])
        error: dict[str, Any] = {"observation": self.observation, "extras": self.precisions}
        error["exposure"] = FULL if (exposure := self.first.exposure) == math.inf else exposure
        return json.dumps(
            {
                "candidates": [m.name if m.is_builtin else m.to_dict() for m in self.models],
                "likelihood": self.first.likelihood.to_dict(),
                "initial": self.first.initial,
                **constraints,
                **{key: value for key, value in error.items() if value},
            }
        )

    @staticmethod
    def from_json(text: str) -> "CandidateSet":
        return _from_json(text, tuple(ENGINES))

    @property
    def first(self) -> Candidate:
        """Its likelihood and its start are those of all. So is its law, unless laws are chosen."""
        return self.candidates[0]

    @cached_property
    def plainest(self) -> list[Candidate]:
        """A candidate for each model."""
        firsts = {each.name: each for each in reversed(self.candidates)}
        return [firsts[name] for name in self.names]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(each.name for each in self.candidates))

    @property
    def models(self) -> list[Model]:
        return [each.model for each in self.plainest]

    @property
    def parameters(self) -> list[str]:
        return all_parameters(self.candidates)

    @property
    def chooses_laws(self) -> bool:
        return self.observation == AUTO

    @property
    def has_error(self) -> bool:
        """Whether its fits allow for observation error."""
        return self.chooses_laws or not self.first.law.is_none

    @cached_property
    def with_any_error(self) -> Self:
        """As "auto" would have it, for a user who said nothing of the error."""
        candidates = tuple(
            each.exact.under(law)
            for each in self.plainest
            for law in _laws_for(each, each.law, self.precisions)
        )
        return replace(self, candidates=candidates, observation=AUTO)

    def among(self, names: Collection[str]) -> Self:
        """Those of some of the models."""
        return replace(self, candidates=tuple(c for c in self.candidates if c.name in names))

    def changed(self, change: Callable[[Candidate], Candidate]) -> Self:
        return replace(self, candidates=tuple(map(change, self.candidates)))

    def refused(self, values: Floats) -> NDArray[np.bool_]:
        """Over (model, ...): the values that it cannot produce. "auto" has a law for each."""
        return np.array([each.refused(values) & (not self.chooses_laws) for each in self.plainest])

    def check_values(self, y: Floats, names: Sequence[str] = ()) -> None:
        """Refuse a law that does not suit the rows y. One that it cannot give only fails."""
        law = self.first.law
        wrong = law.impossible(y).any(axis=1)
        if wrong.any() if law.counts else wrong.all() and not self.chooses_laws:
            row = int(np.argmax(wrong))
            try:
                error_laws.check_measurements(law, y[row : row + 1] if len(names) else y)
            except InputError as error:
                where = f"In {some(names[row : row + 1])}: " if len(names) else ""
                raise InputError(f"{where}{error}") from None

    def check_times(self, data: Data, name: str = "A series") -> None:
        """Refuse measurements at one time for a model that has no error to explain them."""
        with_error = {each.name for each in self.candidates if not each.law.is_none}
        if len(with_error) < len(self.names) and data.repeats.any():
            raise InputError(
                f"{name} has several measurements at one time, which only an error can explain. "
                "Give --observation auto or a law to allow for observation error, or remove "
                "repeats with --repeated mean."
            )

    def lift_zeros(self, y: Floats, pooled: bool) -> tuple[Floats, list[Note]]:
        """Under "auto", the rows y with zeros that are no counts moved amid what rounds to zero.

        At exactly 0 the density of a positive model with a continuous error can be made infinite,
        so the fits would have no maximum. A row's least positive value stands for its resolution.
        """
        is_positive = any(not m.is_system and m.domain[0] == 0 for m in self.models)
        if not self.chooses_laws or self.precisions or not is_positive:
            return y, []
        counts = self._are_counts(y.reshape(1, -1) if pooled else y)
        lifted = (y == 0) & ((y > 0).any(axis=1) & ~(y < 0).any(axis=1) & ~counts)[:, None]
        resolution = np.where(y > 0, y, np.inf).min(axis=1, keepdims=True)
        notes = [Note("lifted_zeros", count=int(lifted.sum()))] if lifted.any() else []
        return np.where(lifted, resolution / 4, y), notes

    def started(self, data: Iterable[Data]) -> tuple[Self, list[Note]]:
        """With the initial condition that these data allow, and a note if it is in doubt."""
        initial, notes = choose_initial(self.plainest, data)
        same = initial == self.first.initial
        return self if same else self.changed(lambda each: replace(each, initial=initial)), notes

    def _are_counts(self, y: Floats) -> NDArray[np.bool_]:
        counting = {each.name for each in self.candidates if each.law.counts}
        if self.precisions or len(counting) < len(self.names):
            return np.full(len(y), DEPTH in self.precisions)
        return error_laws.are_counts(y)

    def suited(self, data: Data, pool: int) -> NDArray[np.bool_]:
        """Over (candidate, row): whether its law is among those that the row chooses from.

        They all give counts or all give densities, since the two do not compare. A row holds counts
        if it has a depth, or if it looks like counts and every model can count.
        """
        rows = len(data) // pool
        if not self.chooses_laws:
            return np.ones((len(self.candidates), rows), bool)
        y, repeats = data.values.reshape(rows, -1), data.repeats.reshape(rows, -1).any(axis=1)
        counts, laws = self._are_counts(y), [each.law for each in self.candidates]
        possible = {law: ~law.impossible(y).any(axis=1) for law in set(laws)}
        suits = np.array(
            [possible[law] & (counts == law.counts) & ~(repeats & law.is_none) for law in laws]
        )
        for name in self.names:  # Where no law is left, the plainest one's status says why.
            own = [at for at, each in enumerate(self.candidates) if each.name == name]
            suits[own[0]] |= ~suits[own].any(axis=0)
        return suits

    def suited_to(self, data: Data) -> list[Candidate]:
        """Those that are fitted to these data as a whole."""
        return [self.candidates[at] for at in np.flatnonzero(self.suited(data, len(data)))]

    def compare(
        self,
        data: Data,
        pool: int = 1,
        seeds: Seeds | None = None,
        on_error: Callable[[int, Exception], None] | None = None,
    ) -> Comparison:
        """See `Comparison.of`."""
        wanted = self.suited(data, pool)
        return Comparison.of(self.candidates, data, pool, seeds, wanted=wanted, on_error=on_error)

    def seconds(self, data: Data) -> float:
        """The rough cost of comparing them on these data as a whole."""
        return sum(each.seconds(data.points) for each in self.suited_to(data))


@lru_cache(maxsize=16)
def _from_json(text: str, engines: tuple[Engine, ...]) -> CandidateSet:
    given = json.loads(text)
    models = [m if isinstance(m, str) else Model(**m) for m in given.pop("candidates")]
    exposure, precisions = get_exposure(given.pop("exposure", None)), given.pop("extras", ())
    return CandidateSet.of(models, exposure=exposure, precisions=precisions, **given)


def _laws_for(
    candidate: Candidate, plainest: ErrorLaw, precisions: Collection[str]
) -> list[ErrorLaw]:
    """Those that the model admits, and that an engine computes.

    Several variables may also each have a size of their own: error in just one mimics a link.
    """
    model, laws, tried = candidate.model, [], [plainest, *LAWS.values()]
    if len(model.measured) > 1 and not precisions:
        tried.append(error_laws.law_by_variable(model))
    for law in dict.fromkeys(tried):
        if law == plainest or (law.takes(precisions) and law.admits(candidate.model)):
            with suppress(InputError):
                laws.append(candidate.exact.under(law).checked().law)
    return laws or [plainest]


def measured_by(models: Sequence[Model]) -> tuple[str, ...] | None:
    """The variables to look for in the data; None if no model is a system."""
    systems = [model for model in models if model.is_system]
    return systems[0].measured if systems else None


def get_models(candidates: Candidates) -> list[Model]:
    """The models that users name as candidates."""
    given = [candidates] if isinstance(candidates, str | Model) else candidates
    # A table or an array here is most likely the data, given first by mistake.
    listed = isinstance(given, Iterable) and getattr(given, "ndim", 1) == 1
    names = list(given) if listed else []
    if not names or not all(isinstance(name, str | Model) for name in names):
        raise InputError("Give the candidates first, as a list such as ['OU', 'DE', 'EN'].")
    models = [get_model(name) for name in names]
    labels = [model.name for model in models]
    if len(set(labels)) < len(labels):
        raise InputError(f"The candidates {', '.join(labels)} repeat a name. Give each once.")
    for model in models[1:]:
        own, first = model.measured, models[0].measured
        if own != first and len(own) + len(first) > 2:
            raise InputError(
                f"{labels[0]} measures {', '.join(first)}, but {model.name} measures "
                f"{', '.join(own)}. To be compared, they must measure the same variables."
            )
    return models


def by_candidate(
    what: str, options: Mapping[str, Any] | None, models: Sequence[Model], of_laws: Collection[str]
) -> list[dict[str, Any]]:
    """Each model's share of options keyed by parameter, or by candidate and then parameter.

    `of_laws` are the parameters that the error laws add.
    """
    if options is not None and not isinstance(options, Mapping):
        raise InputError(
            f"{what} is {options!r}; give a mapping from parameter or candidate names."
        )
    common: list[dict[str, Any]] = [{} for _ in models]
    own: list[dict[str, Any]] = [{} for _ in models]
    for key, value in (options or {}).items():
        used = False
        for index, model in enumerate(models):
            if key in (*model.parameters, *of_laws):
                common[index][key], used = value, True
            elif key == model.name or (model.is_builtin and str(key).upper() == model.name.upper()):
                rest = value
                if isinstance(value, Mapping):
                    rest = {name: value[name] for name in value if name not in of_laws}
                model.by_parameter(what, rest)
                own[index], used = dict(value or {}), True
        if not used and any(key in law.bounds for law in LAWS.values()):
            raise InputError(
                f"{key} is in {what}, but the fit has no observation error with a size. "
                "Name a law that has one as the observation, or leave it out."
            )
        if not used:
            names = [name for each in models for name in (each.name, *each.parameters, *of_laws)]
            raise unknown(f"name in {what}:", key, names)
    return [shared | specific for shared, specific in zip(common, own, strict=True)]
