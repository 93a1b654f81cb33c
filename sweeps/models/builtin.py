"""The built-in models. No other file branches on their names."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from sweeps.errors import InputError, unknown
from sweeps.models.model import Interval, Model
from sweeps.models.variants import varied, with_suffix

_REAL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
_PULL = {"mu": _POSITIVE, "k": _POSITIVE, "D": _POSITIVE}
_TREND = {"r": _REAL, "D": _POSITIVE}


class BuiltinModel(Model):
    """A model that is stored by its name. Nothing is left to infer, so making it needs no sympy."""

    is_builtin = True

    def __init__(
        self,
        name: str,
        drift: str,
        diffusion: str,
        domain: Interval,
        bounds: Mapping[str, Interval],
        start: Mapping[str, float] | None = None,
    ) -> None:
        self.name, self.drift, self.diffusion, self.domain = name, drift, diffusion, domain
        self.parameters, self.bounds, self.start = tuple(bounds), dict(bounds), dict(start or {})

    def __reduce__(self) -> tuple[Callable[[str], Model], tuple[str]]:
        return get_model, (self.name,)


BUILTIN: dict[str, Model] = {
    model.name: model
    for model in (
        BuiltinModel("OU", "k*(mu - x)", "D", _REAL, _PULL | {"mu": _REAL}),
        BuiltinModel("DE", "k*(mu - x)", "D*sqrt(x)", _POSITIVE, _PULL),
        BuiltinModel("EN", "k*x*(mu - x)", "D*x", _POSITIVE, _PULL),
        BuiltinModel("CP", "k*x*(mu - x)", "D*sqrt(x)", _POSITIVE, _PULL),
        BuiltinModel(
            "GG",
            "k*x**theta*(mu - x)",
            "D*x**((theta + 1)/2)",
            _POSITIVE,
            _PULL | {"mu": _REAL, "theta": (-1.0, 2.0)},
            start={"theta": 0.5},
        ),
        BuiltinModel("BM", "r", "D", _REAL, _TREND),
        BuiltinModel("GBM", "r*x", "D*x", _POSITIVE, _TREND),
    )
}
# For figures, whose readers may not know the names.
MEANINGS = {
    "BM": "a random walk",
    "GBM": "a geometric random walk",
    "OU": "constant noise",
    "OU+memory": "coloured noise",
    "DE": "demographic noise",
    "EN": "environmental noise",
    "CP": "logistic growth with demographic noise",
    "GG": "noise with a free exponent",
}


def get_model(model: str | Model) -> Model:
    """The model itself, or the built-in one of that name in any letter case."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(f"The model is {model!r}; give a name such as 'EN', or a sweeps.Model.")
    return find_model(BUILTIN, model)


def find_model(models: Mapping[str, Model], name: str) -> Model:
    """The one of these that has the name in any letter case, changed by any suffixes."""
    wanted = name.strip().upper()
    for model in models.values():
        if model.name.upper() == wanted:
            return model
    base, plus, suffix = name.rpartition("+")
    if not plus:
        raise unknown("model", name, [model.name for model in models.values()])
    return with_suffix(find_model(models, base), suffix.strip().lower())


def vary(model: str | Model, /, **formulas: Any) -> Model:
    """The model with some of its parameters replaced by formulas, which may use the time `t`.

    Parameters
    ----------
    model : str or Model
    **formulas : str
        By parameter. One that stands in its own formula stays, but loses its bounds. `name=` labels
        the result, and `covariates=` declares outside drivers as for `Model`.

    Examples
    --------
    >>> vary("OU", mu="mu + b*t").drift
    'k*((mu + b*t) - x)'
    """
    model = get_model(model)
    options = {
        k: formulas.pop(k)
        for k in ("name", "covariates")
        if k in formulas.keys() - {*model.parameters}
    }
    if not model.by_parameter("vary", formulas):
        raise InputError('vary needs a formula for a parameter, as in vary("OU", mu="mu + b*t").')
    table, more = varied(model, formulas), options.get("covariates") or []
    table["covariates"] = [*model.covariates, *([more] if isinstance(more, str) else more)]
    label = " ".join(f"{key}={''.join(text.split())}" for key, text in formulas.items())
    return Model(options.get("name") or f"{model.name}[{label}]", **table)
