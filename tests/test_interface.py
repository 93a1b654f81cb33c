"""The promised interface, as listed in interface.txt. Lines may be added, but never changed.

`python tests/test_interface.py` prints today's list.
"""

import dataclasses
import inspect
from pathlib import Path

import typer
from pydantic import BaseModel

import sweeps
from sweeps.cli import build_app
from sweeps.config import schema
from sweeps.execution.planning import Plan
from sweeps.experiment.answer import Design

MODEL_MEMBERS = [
    "name",
    "drift",
    "diffusion",
    "parameters",
    "domain",
    "bounds",
    "start",
    "variables",
    "hidden",
    "correlation",
    "covariates",
    "coefficients",
    "to_dict",
]


def arguments(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = position if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}({place}: {each.name}{default})"


def python_names():
    for module in (sweeps, sweeps.plots):
        for attribute in module.__all__:
            name, value = f"{module.__name__}.{attribute}", getattr(module, attribute)
            yield name
            if value is sweeps.Status:
                yield from (f"{name}.{each.name} = {each.value}" for each in value)
            elif callable(value) and value is not sweeps.InputError:
                yield from arguments(name, value)
    model = sweeps.Model("m", drift="-x", diffusion="1")
    yield from (f"sweeps.Model.{name}" for name in MODEL_MEMBERS if hasattr(model, name))
    for result in (Plan, Design):
        names = {*(field.name for field in dataclasses.fields(result)), *dir(result)}
        yield from (f"{result.__name__}.{name}" for name in names if not name.startswith("_"))


def flags():
    for name, command in typer.main.get_command(build_app()).commands.items():
        for each in command.params:
            default = " (required)" if each.required else f" = {each.default}"
            yield f"$ sweeps {name} {' '.join(each.opts + each.secondary_opts)}{default}"


def config_keys():
    for name, table in vars(schema).items():
        if isinstance(table, type) and issubclass(table, BaseModel):
            for key, field in table.model_fields.items():
                default = " (required)" if field.is_required() else f" = {field.default!r}"
                yield f"[{name.lower().removesuffix('table')}] {key}{default}"


def interface():
    return sorted({*python_names(), *flags(), *config_keys()})


def test_the_interface_is_the_listed_one():
    listed = set(Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines())
    assert not listed - set(interface()), "these promises are broken"
    assert not set(interface()) - listed, "list these if they are meant to be public"


if __name__ == "__main__":
    print("\n".join(interface()))
