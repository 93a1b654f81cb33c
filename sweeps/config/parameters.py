"""The `[params]` table: shared values, values per model, and lists that become dimensions."""

from collections.abc import Callable, Mapping
from typing import Any

from sweeps.config import values
from sweeps.core.error_laws import DEPTH, LAWS, SIGMA, ErrorLaw
from sweeps.errors import InputError, unknown
from sweeps.models import Model

Setting = float | list[float]


def resolve_params(
    table: Mapping[str, Any],
    generators: Mapping[str, Model],
    find: Callable[[str], Model],
    law: ErrorLaw,
) -> tuple[dict[str, dict[str, Setting]], dict[str, list[float]]]:
    """Each generator's parameters, its error's included, and the values of the swept ones."""
    shared: dict[str, Setting] = {}
    own: dict[str, dict[str, Setting]] = {}
    known = list(
        dict.fromkeys(name for model in generators.values() for name in _names(model, law))
    )
    for key, value in table.items():
        if isinstance(value, dict) and key not in known and not values.is_range(value):
            model = find(key)
            if model.name in own:
                raise InputError(f"params has two tables for {model.name}; merge them.")
            own[model.name] = _model_table(model, value, law)
        elif key in known:
            shared[key] = _setting(f"params.{key}", value)
        elif key in (SIGMA, DEPTH):
            takers = [each.name for each in LAWS.values() if key in each.settings]
            raise InputError(
                f"params.{key} has no use with observation {law.name!r}. Remove it, or set "
                f"observation, above the first [table], to one of: {', '.join(takers)}."
            )
        else:
            raise InputError(
                f"params: {unknown('parameter', key, known)} This table holds the parameters of "
                "the models in grid.model; other keys go above it."
            )
    params = {}
    for name, model in generators.items():
        given: dict[str, Setting] = {DEPTH: 1.0} if law.counts else {}
        given, names = given | shared | own.get(name, {}), _names(model, law)
        if missing := [parameter for parameter in names if parameter not in given]:
            key = name if name.isidentifier() else f'"{name}"'
            raise InputError(
                f"{name} needs {', '.join(missing)}; add a value under [params] or [params.{key}]."
            )
        params[name] = {parameter: given[parameter] for parameter in names}
    return params, _swept(params)


def _names(model: Model, law: ErrorLaw) -> tuple[str, ...]:
    if taken := set(model.parameters) & set(law.settings):
        raise InputError(
            f"{model.name} has a parameter {taken.pop()}, which observation {law.name!r} needs for "
            "itself. Rename it in the formulas."
        )
    return (*model.parameters, *law.settings)


def _model_table(model: Model, table: Mapping[str, Any], law: ErrorLaw) -> dict[str, Setting]:
    for name in table:
        if name not in (names := _names(model, law)):
            raise InputError(f"params.{model.name}: {unknown('parameter', name, names)}")
    return {name: _setting(f"params.{model.name}.{name}", value) for name, value in table.items()}


def _setting(key: str, value: Any) -> Setting:
    try:
        return values.number_axis(value) if isinstance(value, list | dict) else values.number(value)
    except ValueError as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.") from None


def _swept(params: Mapping[str, Mapping[str, Setting]]) -> dict[str, list[float]]:
    swept: dict[str, list[float]] = {}
    for settings in params.values():
        for name, setting in settings.items():
            if isinstance(setting, list) and swept.setdefault(name, setting) != setting:
                raise InputError(
                    f"{name} is swept over {swept[name]} for one model and {setting} for another. "
                    "It is one dimension of the cube, so give one list."
                )
    return dict(sorted(swept.items()))
