"""Models that nobody has to write: those that a suffix makes of another, and communities."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import combinations, count
from typing import Any, NamedTuple

from sweeps.errors import InputError, unknown
from sweeps.models.model import Model

GROWTHS = ("gompertz", "lotka_volterra", "linear")
_NOISES = {"environmental": "{D}*{x}", "demographic": "{D}*sqrt({x})", "additive": "{D}"}


@lru_cache(maxsize=256)
def with_suffix(model: Model, suffix: str) -> Model:
    """The model that `NAME+SUFFIX` stands for. That of a built-in one is built in too."""
    kind, colon, value = (each.strip() for each in suffix.partition(":"))
    if kind not in _SUFFIXES:
        raise unknown("suffix of a model's name", kind, _SUFFIXES)
    try:
        number = float(Fraction(value)) if colon else None
    except (ValueError, ZeroDivisionError):
        number = math.nan
    if not _SUFFIXES[kind].takes(number):
        raise InputError(f"The suffix +{suffix} is not understood; write {_SUFFIXES[kind].usage}.")
    changed = Model(f"{model.name}+{kind}{colon}{value}", **_SUFFIXES[kind].table(model, number))
    if model.is_builtin:  # It is stored by its name, so its parameters can keep their order.
        changed.is_builtin = True
        changed.parameters = tuple(dict.fromkeys([*model.parameters, *changed.parameters]))
        changed.bounds = {name: changed.bounds[name] for name in changed.parameters}
    return changed


def varied(model: Model, formulas: Mapping[str, str]) -> dict[str, Any]:
    """The arguments of the model with these formulas in place of some parameters."""
    from sweeps.models.formula import parse_formula, substituted

    for name, text in formulas.items():
        parse_formula(text, f"formula for {name}", model.variables)
    table = model.to_dict()
    del table["name"]
    for key in ("drift", "diffusion", "correlation"):
        if isinstance(own := table.get(key), str):
            table[key] = substituted(own, formulas)
        elif own:
            table[key] = {each: substituted(text, formulas) for each, text in own.items()}
    for key in ("bounds", "start"):
        table[key] = {name: value for name, value in table[key].items() if name not in formulas}
    return table


def _level_of(model: Model) -> str:
    """`mu`; or else the one parameter of the drift that has the unit of x."""
    from sweeps.models.formula import parse_formula
    from sweeps.models.units import parameter_units

    if "mu" in model.parameters:
        return "mu"
    levels = []
    if model.is_simple:
        import sympy

        forms = [parse_formula(text, "formula")[0] for text in (model.drift, model.diffusion)]
        x, *symbols = (sympy.Symbol(name, real=True) for name in ("x", *model.parameters))
        units = parameter_units(forms[0], forms[1], x, symbols).items()
        levels = [each.name for each, unit in units if unit == (1, 0) and forms[0].has(each)]
    if len(levels) != 1:
        raise InputError(
            f"{model.name} has no one level to move. Call that parameter mu, or write how one "
            'changes with sweeps.vary, as in vary(model, r="r + b*t").'
        )
    return levels[0]


def _moved(model: Model, change: str, *names: str) -> dict[str, Any]:
    """With `change` added to its level. The `names` fill its places, as new parameters."""
    level, change = _level_of(model), change.format(*(_unused(name, model) for name in names))
    return varied(model, {level: f"{level} + {change}"})


def _with_trend(model: Model, number: None) -> dict[str, Any]:
    return _moved(model, "{}*t", "trend")


def _with_season(model: Model, period: float) -> dict[str, Any]:
    angle = f"2*pi*t/{period!r}"
    return _moved(model, f"{{}}*sin({angle}) + {{}}*cos({angle})", "season_sin", "season_cos")


def _with_step(model: Model, time: float | None) -> dict[str, Any]:
    return _moved(model, f"{{}}*step(t - {'{}' if time is None else repr(time)})", "jump", "t_step")


def _as_system(model: Model) -> dict[str, Any]:
    """The arguments that rebuild it, with its formulas by variable."""
    table: dict[str, Any] = {"correlation": {}, "hidden": []} | model.to_dict()
    del table["name"]
    if not model.is_system:
        table |= {key: {"x": table[key]} for key in ("drift", "diffusion", "domain")}
    return table


def _unused(name: str, model: Model) -> str:
    taken = (*model.parameters, *model.variables, *model.covariates)
    names = (name if number == 1 else f"{name}{number}" for number in count(1))
    return next(each for each in names if each not in taken)


def _with_memory(model: Model, number: None) -> dict[str, Any]:
    """Each white noise D·h(x) dW becomes h(x)·e dt, where the hidden e has de = −g·e dt + D dW."""
    import sympy

    from sweeps.models.formula import as_formula, parse_formula

    table, renamed = _as_system(model), {}
    for x, text in list(table["diffusion"].items()):
        if (diffusion := parse_formula(text, "diffusion", model.variables)[0]) == 0:
            continue
        D, h = diffusion.as_independent(sympy.Symbol(x, real=True), as_Add=False)
        e, g = (_unused(f"{name}_{x}" if model.is_system else name, model) for name in "eg")
        table["drift"][x] += f" + {as_formula(h * sympy.Symbol(e))}"
        table["drift"][e], table["diffusion"][e] = f"-{g}*{e}", as_formula(D)
        table["diffusion"][x], table["bounds"][g], renamed[x] = "0", (0.0, math.inf), e
        table["hidden"].append(e)
    pairs = table["correlation"].items()
    table["correlation"] = {" ".join(renamed[x] for x in pair.split()): rho for pair, rho in pairs}
    return table


class _Suffix(NamedTuple):
    table: Callable[[Model, Any], dict[str, Any]]
    takes: Callable[[Any], bool]  # the number after a colon, or None
    usage: str


_SUFFIXES = {
    "memory": _Suffix(_with_memory, lambda number: number is None, "+memory"),
    "trend": _Suffix(_with_trend, lambda number: number is None, "+trend"),
    "season": _Suffix(_with_season, lambda period: (period or 0) > 0, "its period, as +season:12"),
    "step": _Suffix(
        _with_step, lambda time: not math.isnan(time or 0), "+step, or with its time, +step:1990"
    ),
}


def community(
    names: Sequence[str],
    growth: str = "gompertz",
    noise: str | None = None,
    links: str | Sequence[tuple[str, str]] = "all",
    correlated: bool = False,
    *,
    name: str | None = None,
) -> Model:
    """A model of species, or other variables, that affect each other's growth.

    Parameters
    ----------
    names : list of str
        The variables.
    growth : "gompertz", "lotka_volterra" or "linear"
        The drift of u is u·(r_u + Σ a_u_v·log v), u·(r_u + Σ a_u_v·v) or r_u + Σ a_u_v·v.
    noise : "environmental", "demographic" or "additive", optional
        The diffusion of u is D_u·u, D_u·√u or D_u. By default the first; for "linear", the last.
    links : "all", "none" or list of (source, target)
        Who affects whom. The effect of v on u is `a_u_v`. Each variable always affects itself.
    correlated : bool
        Give each pair of noises a correlation, `rho_u_v`.
    name : str, optional
        The model's label. By default it is made from the other arguments.

    Examples
    --------
    >>> community(["hare", "lynx"], links=[("hare", "lynx")]).drift["lynx"]
    'lynx*(r_lynx + a_lynx_hare*log(hare) + a_lynx_lynx*log(lynx))'
    """
    if isinstance(names, str) or len(set(names := list(names))) < len(names):
        raise InputError(f"names is {names!r}; give a list of different names.")
    if growth not in GROWTHS:
        raise unknown("growth", growth, GROWTHS)
    usual = "additive" if growth == "linear" else "environmental"
    if (noise := noise or usual) not in _NOISES:
        raise unknown("noise", noise, _NOISES)
    pairs, label = _links(links, names)
    effects = {u: {f"a_{u}_{v}": v for v in names if v == u or (v, u) in pairs} for u in names}
    if len({a for own in effects.values() for a in own}) < sum(map(len, effects.values())):
        raise InputError("Two links would have one name a_u_v. Rename the variables without _.")
    drift, term = {}, "{}*log({})" if growth == "gompertz" else "{}*{}"
    for u, own in effects.items():
        rate = " + ".join([f"r_{u}", *(term.format(*each) for each in own.items())])
        drift[u] = rate if growth == "linear" else f"{u}*({rate})"
    words = [growth, label, noise * (noise != usual), "correlated" * bool(correlated)]
    return Model(
        name or "_".join(filter(None, words)),
        drift=drift,
        diffusion={u: _NOISES[noise].format(D=f"D_{u}", x=u) for u in names},
        domain=None if growth == "linear" else dict.fromkeys(names, (0.0, math.inf)),
        correlation={f"{u} {v}": f"rho_{u}_{v}" for u, v in combinations(names, 2) if correlated},
    )


def _links(links: Any, names: Sequence[str]) -> tuple[set[tuple[str, ...]], str]:
    """The pairs (source, target), and what they add to the model's name."""
    if isinstance(links, str):
        if links not in ("all", "none"):
            raise unknown("links", links, ("all", "none"))
        everything = {(v, u) for u in names for v in names}
        return (everything, "") if links == "all" else (set(), "unlinked")  # type: ignore[return-value]
    pairs = set()
    for pair in links:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f"links has {pair!r}; give pairs (source, target).")
        for each in pair:
            if each not in names:
                raise unknown("variable in links:", each, names)
        pairs.add(tuple(pair))
    label = "_".join(f"{source}>{target}" for source, target in sorted(pairs))
    return pairs, (label if len(pairs) < 4 else f"{len(pairs)}_links") or "unlinked"
