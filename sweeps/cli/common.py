"""Flags that `fit` and `design` share, and how they print."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(text: str, panel: str, *names: str, **settings: Any) -> Any:
    """A flag with its help text, under a heading of the help page."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def say(text: str) -> None:
    """Print `text` at once, unless it is empty."""
    if text:
        print(text, flush=True)


ModelsFile = Annotated[
    Path | None, option("A TOML file that defines own models.", "Fitting", metavar="FILE")
]
Likelihood = Annotated[
    str, option("exact, path_integral or bridge; options as bridge:paths=64.", "Fitting")
]
Initial = Annotated[str, option("stationary, or conditional on the first point.", "Fitting")]
Observation = Annotated[
    str | None,
    option(
        "The measurement error: none, normal, lognormal, sqrt, poisson, negative_binomial or auto. "
        "By variable, as u=normal,v=none.",
        "Fitting",
        metavar="LAW",
    ),
]
Exposure = Annotated[
    str | None,
    option(
        "Each point is the mean over this much time before it; full is the whole gap.",
        "Fitting",
        metavar="NUMBER|full",
    ),
]
Variables = Annotated[
    list[str] | None,
    option("The columns that are the variables of one system.", "Fitting", metavar="COLUMN..."),
]
Fixed = Annotated[
    list[str] | None,
    option("Such as k=1 or GG.theta=0.5. May be repeated.", "Fitting", metavar="NAME=VALUE"),
]
Priors = Annotated[
    list[str] | None,
    option("Such as k=gamma:shape=2,rate=1. May be repeated.", "Fitting", metavar="NAME=PRIOR"),
]
Workers = Annotated[int | None, option("Local worker processes.", "Running")]
Scheduler = Annotated[
    str | None, option("A Dask scheduler's address or file.", "Running", metavar="ADDRESS")
]
