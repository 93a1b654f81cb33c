"""Check the arguments of an own model, and set its formulas and domains from them."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sweeps.checks import Interval, as_interval
from sweeps.errors import InputError, unknown
from sweeps.models.defaults import Reading, read_formulas
from sweeps.models.formula import Step, as_formula, is_name, parse_formula
from sweeps.models.systems import correlation_flaw

# A likelihood's cost grows as the cube of this, and a fit's by far more if all are linked.
MOST_VARIABLES = 40


def read_equation(model: Any, drift: Any, diffusion: Any, domain: Any) -> dict[str, Interval]:
    """For one variable. Returns the parameters' default bounds."""
    given = {} if domain is None else {"x": as_interval("The domain", domain)}
    reading = read_formulas({"x": drift}, {"x": diffusion}, given, model.covariates)
    _note_forcing(model, reading)
    if reading.diffusions["x"] == 0:
        raise InputError(f"The diffusion {diffusion!r} vanishes everywhere; give a positive one.")
    model.drift, model.diffusion, model.domain = drift, diffusion, reading.domains["x"]
    return _bounds(reading)


def read_system(
    model: Any, drift: Mapping[str, Any], diffusion: Any, domain: Any, correlation: Any, hidden: Any
) -> dict[str, Interval]:
    """Likewise for formulas by variable."""
    variables = _check_variables(drift)
    diffusion = _by_variable("diffusion", diffusion, variables)
    if missing := [name for name in variables if name not in diffusion]:
        raise InputError(f'{missing[0]} has no diffusion. Give it one, or "0" for no noise.')
    model.variables, model.drift = variables, {name: _as_text(drift[name]) for name in variables}
    model.diffusion = {name: _as_text(diffusion[name]) for name in variables}
    model.hidden = _check_hidden(hidden, variables)
    domains = {
        name: as_interval(f"The domain of {name}", ends)
        for name, ends in _by_variable("domain", domain or {}, variables).items()
    }
    reading = read_formulas(model.drift, model.diffusion, domains, model.covariates)
    _note_forcing(model, reading)
    model.domain = reading.domains
    model.correlation, of_pairs = _read_correlation(correlation or {}, reading, model.covariates)
    bounds = _bounds(reading)
    bounds |= {name: ends for name, ends in of_pairs.items() if name not in bounds}
    if "x" in bounds:
        raise InputError(
            f"The formulas use x, but the variables are {', '.join(variables)}. Write the "
            "variable's own name, or call that parameter otherwise."
        )
    _check_noise(reading, model.hidden)
    return bounds


def check_covariates(covariates: Any) -> tuple[str, ...]:
    """Their names."""
    names = list(covariates) if isinstance(covariates, list | tuple) else [covariates]
    for name in names:
        if not is_name(name):
            raise InputError(f"covariates has {name!r}; give the names that the formulas use.")
    return tuple(dict.fromkeys(names))


def _note_forcing(model: Any, reading: Reading) -> None:
    forms = [*reading.drifts.values(), *reading.diffusions.values()]
    used = {symbol.name for form in forms for symbol in form.free_symbols}
    for name in model.covariates:
        if name in reading.drifts or name not in used:
            fault = "is a variable too" if name in reading.drifts else "is in no formula"
            raise InputError(f"The covariate {name} {fault}. Check its name, or leave it out.")
    model.is_forced = "t" in used or bool(model.covariates)
    outside = {"t", *model.covariates}
    for step in set().union(*(form.atoms(Step) for form in forms)):
        names = {symbol.name for symbol in step.free_symbols}
        if names & reading.drifts.keys() or not names & outside:
            raise InputError(
                f"{as_formula(step)} must depend on t or a covariate, and on no variable. "
                "Write a switch in a variable with tanh."
            )


def _bounds(reading: Reading) -> dict[str, Interval]:
    return {
        name: (0.0 if name in reading.positive else -math.inf, math.inf)
        for name in reading.parameters
    }


def _as_text(formula: Any) -> Any:
    return repr(formula) if type(formula) in (int, float) else formula


def _check_variables(drift: Mapping[str, Any]) -> tuple[str, ...]:
    if not 0 < len(drift) <= MOST_VARIABLES:
        raise InputError(
            f"The drift has {len(drift)} variables; give from 1 to {MOST_VARIABLES}. "
            "Leave out or merge the least important ones."
        )
    for name in drift:
        if not is_name(name):
            raise InputError(
                f"A variable cannot be named {name!r}. Give a letter and then letters, digits or "
                "_, other than t, pi and the functions' names."
            )
    return tuple(drift)


def _undeclared(what: str, name: object, variables: tuple[str, ...]) -> InputError:
    error = unknown(f"variable in {what}:", name, variables)
    return InputError(f"{error} A variable is declared by its entry in the drift.")


def _by_variable(what: str, given: Any, variables: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(
            f"The {what} is {given!r}, but the drift is given by variable. "
            f"Give a mapping from {', '.join(variables)} here too."
        )
    for name in given:
        if name not in variables:
            raise _undeclared(what, name, variables)
    return given


def _check_hidden(hidden: Any, variables: tuple[str, ...]) -> tuple[str, ...]:
    names = list(hidden) if isinstance(hidden, list | tuple | set) else [hidden] * bool(hidden)
    for name in names:
        if name not in variables:
            raise _undeclared("hidden", name, variables)
    if set(names) == set(variables):
        raise InputError("Every variable is hidden. Take a measured one out of hidden.")
    return tuple(name for name in variables if name in names)


def _read_correlation(
    given: Any, reading: Reading, covariates: tuple[str, ...]
) -> tuple[dict[str, str], dict[str, Interval]]:
    """The formulas under "u v", and the default bounds of their parameters."""
    variables, formulas, bounds = tuple(reading.drifts), {}, dict[str, Interval]()
    if not isinstance(given, Mapping):
        raise InputError(f'correlation is {given!r}; give a mapping such as {{"u v": "rho"}}.')
    numbers = np.eye(len(variables))
    for key, formula in given.items():
        pair = re.split(r"[\s,]+", key.strip()) if isinstance(key, str) else key
        if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f'correlation has the key {key!r}; name two variables, as in "u v".')
        for name in pair:
            if name not in variables:
                raise _undeclared("correlation", name, variables)
            if reading.diffusions[name] == 0:
                raise InputError(f"{name} has no noise to be correlated. Leave out {key!r}.")
        i, j = sorted(map(variables.index, pair))
        if (label := f"{variables[i]} {variables[j]}") in formulas:
            raise InputError(f"correlation has the pair {label!r} twice. Give it once.")
        formulas[label] = repr(float(formula)) if isinstance(formula, Real) else formula
        form, names = parse_formula(formulas[label], f"correlation of {label!r}", variables)
        if len(form.free_symbols) > len(names) or not set(names).isdisjoint(covariates):
            raise InputError(f"The correlation of {label!r} must be a formula in parameters only.")
        bounds |= dict.fromkeys(names, (-1.0, 1.0) if form.is_Symbol else (-math.inf, math.inf))
        numbers[i, j] = numbers[j, i] = float(form) if form.is_number else math.nan
    # Entries that are parameters may still be anything, so only rows without them count.
    known = np.flatnonzero(~np.isnan(numbers).any(axis=1))
    if flaw := correlation_flaw(numbers[np.ix_(known, known)], [variables[at] for at in known]):
        raise InputError(f"The model {flaw}")
    return formulas, bounds


def _check_noise(reading: Reading, hidden: tuple[str, ...]) -> None:
    def used(form: Any) -> set[str]:
        return {symbol.name for symbol in form.free_symbols} & reading.drifts.keys()

    for name, form in reading.diffusions.items():
        if others := sorted(used(form) - {name}):
            raise InputError(
                f"The diffusion of {name} depends on {others[0]}. Write it in {name} alone; "
                "for noise that variables share, give their correlation."
            )
    reached = {name for name, form in reading.diffusions.items() if form != 0}
    drivers = {name: used(form) for name, form in reading.drifts.items()}
    while more := {name for name in drivers.keys() - reached if drivers[name] & reached}:
        reached |= more
    for name in reading.drifts:
        if name not in reached and name not in hidden:
            raise InputError(
                f"No noise reaches {name}, which is measured, so its values have no density. Give "
                "it a diffusion, let its drift depend on a variable that has one, or hide it."
            )
