"""Models as they are fitted: under an error law, with fixed parameters and priors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sweeps.core.error_laws import NONE, SIGMA, ErrorLaw
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.core.priors import Prior, get_prior
from sweeps.errors import InputError, unknown
from sweeps.estimate.batch import Fits, check_fit_options
from sweeps.models import Model, get_model

Candidates = str | Model | Sequence[str | Model]


@dataclass(frozen=True)
class Candidate:
    """A model with its fixed parameters, priors and error law."""

    model: Model
    fixed: dict[str, float]
    priors: dict[str, Prior]
    law: ErrorLaw = NONE

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's, then the size of the error if the law has one."""
        return self.law.parameters(self.model)

    @property
    def n_parameters(self) -> int:
        return len(self.parameters) - len(self.fixed)

    def params(self, fits: Fits, row: int = 0) -> dict[str, float]:
        """One fit's estimates, in a form that can be simulated."""
        return dict(zip(self.parameters, map(float, fits.finite_estimate[row]), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Its table in a config."""
        priors = {name: prior.to_dict() for name, prior in self.priors.items()}
        table = {"model": self.model.name, "fixed": self.fixed, "priors": priors}
        return table if self.law.is_none else table | {"observation": self.law.name}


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
    return models


def get_variants(
    models: Sequence[Model],
    laws: Sequence[Sequence[ErrorLaw]],
    likelihood: LikelihoodLike,
    initial: str,
    fixed: Mapping[str, Any] | None,
    priors: Mapping[str, Any] | None,
    has_error_bars: bool = False,
) -> list[list[Candidate]]:
    """For each model, a checked candidate under each of its laws.

    With error bars, σ is fixed at 1 unless it has a prior or is "fixed" at None.
    """
    has_sigma = any(law.has_sigma for own in laws for law in own)
    fixed_shares = by_candidate("fixed", fixed, models, has_sigma)
    prior_shares = by_candidate("priors", priors, models, has_sigma)

    def variant(
        model: Model, law: ErrorLaw, values: dict[str, Any], densities: dict[str, Any]
    ) -> Any:
        names = law.parameters(model)
        if has_error_bars and SIGMA not in densities:
            values = {SIGMA: 1.0} | values
        values = {
            name: values[name]
            for name in values
            if name in names and (name != SIGMA or values[name] is not None)
        }
        densities = {name: prior for name, prior in densities.items() if name in names}
        check_fit_options(
            model, likelihood, initial=initial, fixed=values, priors=densities, law=law
        )
        own_priors = {name: get_prior(prior) for name, prior in densities.items()}
        return Candidate(model, {name: float(values[name]) for name in values}, own_priors, law)

    return [
        [variant(model, law, values, densities) for law in own]
        for model, own, values, densities in zip(
            models, laws, fixed_shares, prior_shares, strict=True
        )
    ]


def all_parameters(candidates: Iterable[Candidate]) -> list[str]:
    """The union of the candidates' parameters, in their order, with the error's size last."""
    candidates = list(candidates)
    names = [name for each in candidates for name in each.model.parameters]
    return list(dict.fromkeys(names + [SIGMA for each in candidates if each.law.has_sigma]))


def by_candidate(
    what: str, options: Mapping[str, Any] | None, models: Sequence[Model], has_sigma: bool = False
) -> list[dict[str, Any]]:
    """Each candidate's share of options keyed by parameter, or by candidate and then parameter."""
    if options is not None and not isinstance(options, Mapping):
        raise InputError(
            f"{what} is {options!r}; give a mapping from parameter or candidate names."
        )
    extra = (SIGMA,) if has_sigma else ()
    common: list[dict[str, Any]] = [{} for _ in models]
    own: list[dict[str, Any]] = [{} for _ in models]
    for key, value in (options or {}).items():
        used = False
        for index, model in enumerate(models):
            if key in (*model.parameters, *extra):
                common[index][key], used = value, True
            elif key == model.name or (model.is_builtin and str(key).upper() == model.name):
                if isinstance(value, Mapping):
                    own[index] = {name: value[name] for name in extra if name in value}
                    rest = {name: value[name] for name in value if name not in extra}
                own[index] |= model.by_parameter(
                    what, rest if isinstance(value, Mapping) else value
                )
                used = True
        if not used and key == SIGMA:
            raise InputError(
                f"{SIGMA} is in {what}, but the fit has no observation error with a size. "
                "Name a law that has one as the observation, or leave it out."
            )
        if not used:
            names = [name for model in models for name in (model.name, *model.parameters, *extra)]
            raise unknown(f"name in {what}:", key, names)
    return [shared | specific for shared, specific in zip(common, own, strict=True)]
