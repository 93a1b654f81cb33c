"""A sweep with every name resolved and every value checked."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, TypeVar

from sweeps.checks import Floats, check_number
from sweeps.config import schema
from sweeps.config.parameters import Setting, resolve_params
from sweeps.config.values import number
from sweeps.core.candidate import FULL, Candidate, first_state, get_exposure
from sweeps.core.error_laws import DEPTH, NONE, ErrorLaw, check_law, get_law
from sweeps.core.groups import own_candidate
from sweeps.core.likelihoods import Likelihood, get_likelihood
from sweeps.core.notes import Note
from sweeps.dimensions import EXPOSURE
from sweeps.engines.registry import candidate_of
from sweeps.errors import InputError, unknown
from sweeps.estimate.candidates import get_models
from sweeps.estimate.initial import choose_initial
from sweeps.models import BUILTIN, Model
from sweeps.models.builtin import find_model
from sweeps.models.model import RESERVED

MOST_CELLS = 1_000_000
MOST_FITS = 100_000_000_000

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Sweep:
    """What to simulate and fit. `config` holds the settings that needed no resolving.

    `law` is how the generators are observed, and `params` includes its settings.
    `candidates` have the exact likelihood. They and the generators get each cell's exposure.
    `note` says why the fits are conditional, if the config did not ask for that.
    """

    config: schema.Config
    generators: dict[str, Model]
    params: dict[str, dict[str, Setting]]
    swept: dict[str, list[float]]
    candidates: dict[str, Candidate]
    likelihoods: dict[str, Likelihood]
    note: str = ""
    law: ErrorLaw = NONE

    @property
    def models(self) -> list[Model]:
        """Those that generate and those that are fitted, each once."""
        fitted = (candidate.model for candidate in self.candidates.values())
        return list(dict.fromkeys([*self.generators.values(), *fitted]))

    @property
    def laws(self) -> set[ErrorLaw]:
        """Those that the candidates are fitted with."""
        return {candidate.law for candidate in self.candidates.values()}

    @property
    def fitted(self) -> dict[tuple[str, str], Candidate]:
        """Every candidate by every likelihood, under their two labels."""
        return {
            (name, label): replace(candidate, likelihood=likelihood)
            for name, likelihood in self.likelihoods.items()
            for label, candidate in self.candidates.items()
        }

    @property
    def simulated(self) -> dict[str, Candidate]:
        """The generators, as they are observed."""
        return {name: candidate_of(model, self.law) for name, model in self.generators.items()}

    @property
    def exposures(self) -> list[float]:
        """In the unit of dt; infinite for the whole gap."""
        given = self.config.exposure
        return self.swept[EXPOSURE] if isinstance(given, list) else [get_exposure(given)]

    def exposed(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """Each at the least and at the greatest exposure, which between them need every engine."""
        ends = {min(self.exposures), max(self.exposures)}
        return [each.exposed(end) for each in candidates for end in sorted(ends)]

    @property
    def cell_axes(self) -> dict[str, list[Any]]:
        """The values along each dimension that tells cells apart, in the cube's order."""
        grid = self.config.grid
        return {"model": sorted(self.generators), **self.swept, "dt": grid.dt, "M": grid.M}

    @property
    def cells(self) -> int:
        return math.prod(map(len, self.cell_axes.values()))

    @property
    def series(self) -> int:
        return self.cells * self.config.grid.replicates

    @property
    def fits(self) -> int:
        return self.series * len(self.likelihoods) * len(self.candidates)


def resolve(config: schema.Config) -> Sweep:
    """Look up every name in `config`, and refuse what could not be run."""
    find = model_finder(config.models)
    generators = {model.name: model for model in map(find, config.grid.model)}
    law = get_law(config.observation)
    params, swept = resolve_params(config.params, generators, find, law)
    if isinstance(config.exposure, list):
        if any(EXPOSURE in own for own in params.values()):
            raise InputError(f"{EXPOSURE} is a dimension and a parameter; rename the parameter.")
        swept[EXPOSURE] = sorted(set(map(get_exposure, config.exposure)))
        swept = dict(sorted(swept.items()))

    for model in generators.values():
        check_law(model, law)

    candidates: dict[str, Candidate] = {}
    for table in config.candidates or [schema.CandidateTable(name=name) for name in generators]:
        model = find(table.model or table.name or "")
        label = table.name if table.name and table.model else model.name
        with _about(label):
            own_law = get_law(table.observation or law)
            if own_law.counts and not law.counts:
                raise InputError(
                    f"observation {own_law.name!r} needs counts, but the generators' observation "
                    f"is {law.name!r}. Change one of the two."
                )
            candidate = candidate_of(
                model, own_law, initial=config.initial, fixed=table.fixed, priors=table.priors
            )
        _add(candidates, "candidates", label, candidate)

    likelihoods: dict[str, Likelihood] = {}
    for entry in config.likelihoods:
        likelihood = get_likelihood({"kind": entry.kind or entry.name, **(entry.model_extra or {})})
        label = entry.name if entry.name and entry.kind else likelihood.kind
        _add(likelihoods, "likelihoods", label, likelihood)

    sweep = Sweep(config, generators, params, swept, candidates, likelihoods, law=law)
    _check_size(sweep)
    refuse_covariates(sweep.models)
    get_models(sweep.models)  # They must measure the same variables.
    _check_exposure(sweep)
    _check_generators(sweep)
    for (_, label), candidate in sweep.fitted.items():
        with _about(label):
            for each in sweep.exposed([candidate]):
                each.checked()
    if config.adaptive:
        _check_p_is_defined(sweep)
    initial, notes = _choose_initial(sweep)
    return replace(
        sweep,
        config=config.model_copy(update={"initial": initial}),
        candidates={label: replace(each, initial=initial) for label, each in candidates.items()},
        note=" ".join(map(str, notes)),
    )


def refuse_covariates(models: Iterable[Model]) -> None:
    """Nothing gives their values at the times of a sweep or a design."""
    for model in (each for each in models if each.covariates):
        raise InputError(
            f"{model.name} needs the covariate {model.covariates[0]}, of which a sweep or a design "
            "has no values. Write it as a formula of t, such as sin(2*pi*t/12); or for given "
            "values, call sweeps.simulate and sweeps.compare with covariates."
        )


def truth_of(generator: Candidate, settings: Mapping[str, float]) -> tuple[Floats, float | None]:
    """θ from one value of each of a generator's settings; and the depth, if it gives counts."""
    params = dict(settings)
    if not generator.law.counts:
        return generator.vector(params, {}), None
    depth = check_number(DEPTH, params.pop(DEPTH, 1.0), positive=True)
    return generator.vector(params, {}), depth


def start_of(model: Model, x0: Any, what: str = "grid.x0") -> Floats | None:
    """`first_state` for an x0 that models share, which may also name the variables of others."""
    if isinstance(x0, Mapping):
        x0 = {name: x0[name] for name in x0 if name in model.variables} or x0
    return first_state(model, what, x0)


@contextmanager
def _about(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Candidate {label}: {error}") from None


def model_finder(tables: Mapping[str, schema.ModelTable]) -> Callable[[str], Model]:
    """A function from a name, in any case, to a built-in model or one of these."""
    models = {name.lower(): model for name, model in BUILTIN.items()}
    for name, table in tables.items():
        taken = models.get(name.lower())
        if taken is not None and (not taken.is_builtin or taken.name in RESERVED):
            raise InputError(f"models.{name}: this name is taken, in any case; choose another.")
        models[name.lower()] = Model(name, **table.model_dump())
    return partial(find_model, models)


def _add(entries: dict[str, Entry], what: str, label: str, entry: Entry) -> None:
    if entries.setdefault(label, entry) != entry:
        raise InputError(f"Two different {what} are called {label!r}; give each its own name.")


def _check_size(sweep: Sweep) -> None:
    for count, most, what in ((sweep.cells, MOST_CELLS, "cells"), (sweep.fits, MOST_FITS, "fits")):
        if count > most:
            raise InputError(
                f"The grid has {count:,} {what}, beyond the limit of {most:,}; make it smaller."
            )


def _processes(sweep: Sweep) -> Iterator[tuple[Model, dict[str, float]]]:
    """Each generator at each of its sets of parameters, without those of the error."""
    for name, generator in sweep.simulated.items():
        settings = sweep.params[name]
        choices = [value if isinstance(value, list) else [value] for value in settings.values()]
        for point in product(*choices):
            theta, _ = truth_of(generator, dict(zip(settings, point, strict=True)))
            yield generator.model, generator.process(theta)


def _check_exposure(sweep: Sweep) -> None:
    grid = sweep.config.grid
    gap = number(min(grid.dt) * min(grid.pattern))
    for exposure in sweep.exposures:
        if gap < exposure < math.inf:
            raise InputError(
                f"The exposure, {exposure:g}, is longer than the grid's shortest gap, {gap:g}, so "
                f'measurements would overlap. Give at most that, "{FULL}", or a longer dt.'
            )
    for generator in sweep.exposed(sweep.simulated.values()):
        generator.checked()


def _check_generators(sweep: Sweep) -> None:
    grid = sweep.config.grid
    variables = [name for model in sweep.generators.values() for name in model.variables]
    for name in grid.x0 if isinstance(grid.x0, dict) else ():
        if name not in variables:
            raise unknown("variable in grid.x0:", name, variables)
    for model, params in _processes(sweep):
        if grid.x0 is None:
            try:
                model.check_params(params)
            except InputError as error:
                raise InputError(f"{error} A sweep's series start at grid.x0, if given.") from None
            continue
        start_of(model, grid.x0)
        if grid.dt_unit == "tau" and not model.is_stationary(params):
            raise InputError(
                f"grid.dt_unit is 'tau', but {model.name} has no correlation time at {params}. "
                "Remove it, and give dt in the models' time unit."
            )


def _choose_initial(sweep: Sweep) -> tuple[str, list[Note]]:
    config = sweep.config
    initial, notes = choose_initial(list(sweep.candidates.values()))
    if initial == "stationary" and config.grid.x0 is not None:
        insists = "initial" in config.model_fields_set
        if not (insists and all(model.is_stationary(own) for model, own in _processes(sweep))):
            return "conditional", [Note("given_start")]
    return initial, notes


def _check_p_is_defined(sweep: Sweep) -> None:
    models = {label: each.model.name for label, each in sweep.candidates.items()}
    alike = {label: models[label] for label in models if sweep.candidates[label].law == sweep.law}
    scored = any(own_candidate(name, own) for name in sweep.generators for own in (models, alike))
    if len(models) < 2 or not scored:
        raise InputError(
            "[adaptive] stops on the precision of P(correct model), which takes two or more "
            "candidates, a generator among them. Add such candidates, or remove [adaptive]."
        )
