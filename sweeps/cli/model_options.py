"""Turning the flags that name models, fixed parameters, priors and likelihoods into arguments."""

import os
from pathlib import Path
from typing import Any

from typer.core import TyperCommand

from sweeps.errors import InputError

# The flags that take several words, with the marks that no such word has and a path may.
_LISTS = {"--models": (".", os.sep), "--variables": (), "--covariates": ()}


class ModelsCommand(TyperCommand):
    """A command whose `_LISTS` take several words, up to the next flag or file."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread: list[str] = []
        flag = None
        for previous, word in zip(["", *args], args, strict=False):
            if (opened := previous.partition("=")[0]) in _LISTS:
                flag = opened
            name = word.partition("+")[0]  # A suffix may have a number, as +season:365.25 does.
            is_path = os.path.isfile(word) or any(m in name for m in _LISTS.get(flag or "", ()))
            if word.startswith("-") or is_path:
                flag = None
            spread += [flag, word] if flag and previous != flag else [word]
        return super().parse_args(ctx, spread)


def chosen_models(
    names: list[str],
    models_file: Path | None,
    variables: list[str] | None = None,
    covariates: list[str] | None = None,
) -> list[Any]:
    """The models with these names (commas also separate them), own ones from a TOML file."""
    from sweeps.config import load_models
    from sweeps.verdicts.variables import model_named

    find = load_models(models_file)
    listed = [name for entry in names for name in entry.split(",") if name.strip()]
    return [model_named(name, variables, covariates, find) for name in listed]


def fixed_values(entries: list[str] | None) -> dict[str, Any]:
    """`k=1` for every model with that parameter, or `GG.theta=0.5` for one."""
    result: dict[str, Any] = {}
    for entry in entries or []:
        key, _, text = entry.partition("=")
        try:
            # Error bars fix the error's size at 1, which sigma_obs=free undoes.
            _assign(result, key, None if text.strip() == "free" else float(text), "--fixed")
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"--fixed is {entry!r}; write it as k=1 or GG.theta=0.5.") from None
    return result


def prior_values(entries: list[str] | None) -> dict[str, Any]:
    """`k=lognormal:median=1,sigma=2`, with or without a model's name and a dot before it."""
    result: dict[str, Any] = {}
    for entry in entries or []:
        key, _, text = entry.partition("=")
        if not text:
            raise InputError(f"--prior is {entry!r}; write it as k=lognormal:median=1,sigma=2.")
        _assign(result, key, kind_with_options(text, "--prior"), "--prior")
    return result


def kind_with_options(text: str, flag: str) -> dict[str, Any]:
    """`bridge:paths=64,reference=wiener` as a mapping with `kind`."""
    kind, _, rest = text.partition(":")
    result: dict[str, Any] = {"kind": kind.strip()}
    for option in filter(str.strip, rest.split(",")):
        name, equals, value = (part.strip() for part in option.partition("="))
        if not equals:
            raise InputError(f"{flag} has {option!r}; write its options as KIND:NAME=VALUE,...")
        result[name] = _plain_value(value)
    return result


def _plain_value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _assign(result: dict[str, Any], key: str, value: Any, flag: str) -> None:
    model, _, parameter = key.strip().rpartition(".")
    target = result.setdefault(model, {}) if model else result
    if not isinstance(target, dict) or parameter in target:
        raise InputError(f"{flag} gives {key.strip()!r} twice. Give it once.")
    target[parameter] = value
