"""Derive the programs with which a model is fitted, given its free parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kernels.fitting import layout
from kernels.fitting.layout import Plan
from sweeps.models.algebra import tidy
from sweeps.models.assembler import assemble
from sweeps.models.coordinates import choose_coordinates
from sweeps.models.formula import symbolic
from sweeps.models.model import Interval, Model
from sweeps.models.structure import linear_part
from sweeps.models.units import exponents_in, parameter_units


def derive_plan(
    model: Model, bounds: tuple[tuple[str, Interval], ...], with_prior: tuple[str, ...]
) -> Plan:
    """A plan whose table has only its time powers and roles filled in."""
    x, parameters, drift, diffusion = symbolic(model)
    by_name = {each.name: each for each in parameters}
    free = {by_name[name]: interval for name, interval in bounds}
    noise = linear_part(diffusion**2, x, free)
    pull = linear_part(drift, x, [each for each in free if not diffusion.has(each)])
    noise_slope = 2 * diffusion.diff(x) / diffusion
    solved = {*noise.solution, *pull.solution}
    ito_terms = [shape.diff(x) - shape * noise_slope for shape in pull.shapes]
    if solved == set(free):
        ito_terms = [tidy(term, x) for term in ito_terms]
    basis = [pull.rest, *pull.shapes, *ito_terms, *noise.shapes, *noise.coefficients]
    for powers in parameter_units(drift, diffusion, x, parameters).values():
        basis += powers
    coordinates = choose_coordinates(model, free, {by_name[name] for name in with_prior})

    def program(inputs: list[Any], values: Mapping[Any, Any]) -> Any:
        return assemble(
            x, [*inputs, *parameters], [[], [values.get(each, each) for each in parameters]]
        )

    table = np.zeros((len(parameters), layout.PRIOR_SECOND + 1))
    table[:, layout.TIME_POWER] = [coordinates.time_powers.get(each, 0) for each in parameters]
    roles = (
        dict.fromkeys(free, layout.GUESSED)
        | dict.fromkeys(free.keys() & exponents_in(drift + diffusion, x), layout.EXPONENT)
        | dict.fromkeys(solved, layout.SOLVED)
    )
    table[:, layout.ROLE] = [roles.get(each, layout.FIXED) for each in parameters]
    return Plan(
        basis=assemble(x, parameters, [[], basis]),
        solve_drift=program([*pull.symbols], pull.solution),
        solve_noise=program([*noise.symbols], noise.solution),
        decode=program(coordinates.symbols, coordinates.decode),
        encode=assemble(x, parameters, [[], coordinates.encode]),
        table=table,
        unscaled=np.array(coordinates.unscaled, dtype=bool),
        drift_terms=len(pull.shapes),
        noise_terms=len(noise.shapes),
        closed=solved == set(free)
        and (not noise.shapes or (len(noise.shapes) == 1 and noise.rest == 0))
        and not with_prior
        and not drift.has(*noise.solution),
        has_rate=bool(coordinates.time_powers),
    )
