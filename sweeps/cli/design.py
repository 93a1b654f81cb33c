"""`sweeps design`: how often, and how many times, to measure."""

import inspect
import re
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from sweeps.cli import common, model_options
from sweeps.cli.common import option, say
from sweeps.cli.reading_options import with_reading_options
from sweeps.errors import InputError

_LONGEST_REPEAT = 10_000
_EXAMPLES = """Times are in the unit of the rate k, or of the pilot's times. For example:

sweeps design --models EN DE --params mu=2,k=1,D=0.8 --max-duration 100

sweeps design --models EN DE --params mu=2,k=1,D=0.8,sigma_obs=0.1 --observation lognormal

sweeps design pilot.csv --models OU --error 0.2 --parameters k"""


def register(app: typer.Typer) -> None:
    app.command("design", cls=model_options.ModelsCommand, epilog=_EXAMPLES)(design)


@with_reading_options
def design(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Pilot data, instead of --params.")
    ] = None,
    *,
    models: Annotated[
        list[str],
        option(
            "The models to tell apart or to estimate, such as OU, DE and EN: a level mu, a rate "
            "of return k, and constant, demographic or environmental noise of size D.",
            "Models",
            metavar="NAME...",
        ),
    ],
    params: Annotated[
        list[str] | None,
        option("True values, as mu=2,k=1,D=0.2 or DE.D=0.3.", "Models", metavar="NAME=VALUE,..."),
    ] = None,
    x0: Annotated[
        str | None,
        option(
            "Where series start, as 2 or u=2,v=1; needed if not stationary.",
            "Models",
            "--x0",
            metavar="VALUE",
        ),
    ] = None,
    models_file: common.ModelsFile = None,
    variables: common.Variables = None,
    pooled: Annotated[
        bool, option("Fit one set of parameters to all pilot series.", "Models", "--pooled")
    ] = False,
    probability: Annotated[float, option("How often the experiment must succeed.", "Goal")] = 0.95,
    error: Annotated[
        float | None, option("Instead, estimate parameters to within this share, as 0.1.", "Goal")
    ] = None,
    parameters: Annotated[
        list[str] | None,
        option("Those to estimate; by default all.", "Goal", metavar="NAME,..."),
    ] = None,
    max_M: Annotated[int, option("The most points.", "Limits", "--max-M", "--max-m")] = 100_000,
    max_duration: Annotated[
        float | None, option("The longest time from the first point to the last.", "Limits")
    ] = None,
    min_dt: Annotated[float | None, option("The shortest gap possible.", "Limits")] = None,
    max_dt: Annotated[float | None, option("The longest dt to consider.", "Limits")] = None,
    pattern: Annotated[
        list[str] | None,
        option("Gaps in dt, as 1,1,1,50 or 1x3,50. May be repeated.", "Schedules", metavar="GAPS"),
    ] = None,
    bursts: Annotated[
        bool, option("Also try the patterns 1,30 and 1x9,100.", "Schedules", "--bursts")
    ] = False,
    likelihood: common.Likelihood = "exact",
    initial: common.Initial = "stationary",
    fixed: common.Fixed = None,
    prior: common.Priors = None,
    observation: Annotated[
        str | None,
        option(
            "The measurement error: normal, lognormal, sqrt, poisson, negative_binomial, or auto "
            "with a pilot. Without one, give its size as sigma_obs in --params, or as a number "
            "for --depth.",
            "Fitting",
            metavar="LAW",
        ),
    ] = None,
    exposure: common.Exposure = None,
    out: Annotated[
        Path, option("Write the figure and the tables here.", "Running", metavar="FOLDER")
    ] = Path("design"),
    store: Annotated[
        Path | None, option("Keep the sweeps, to resume or reuse.", "Running", metavar="FOLDER")
    ] = None,
    replicates: Annotated[
        int | None, option("Series per model that confirm; more is more precise.", "Running")
    ] = None,
    predict: Annotated[
        bool, option("Start from the prediction, or simulate every step.", "Running")
    ] = True,
    seed: Annotated[int, option("Seed of the simulations.", "Running")] = 0,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    progress: Annotated[bool, option("Show each step of the search.", "Running")] = True,
    reading: dict[str, Any],
    preparing: dict[str, Any],
) -> None:
    """Find how often, and how many times, to measure in order to reach a goal."""
    from sweeps.designs import designing
    from sweeps.present.design_folder import design_files, design_folder
    from sweeps.sweep.stopping import Interrupted, RunError, interrupt, signals_handled

    files, values = list(files or []), _items(params)
    if values:  # In `--params mu=2 k=1`, the second arrives as a file.
        values += _items([str(path) for path in files if "=" in str(path)])
        files = [path for path in files if "=" not in str(path)]
    if bool(files) == bool(values):
        raise InputError("Give either --params, as in mu=2,k=1,D=0.2, or a file of pilot data.")
    design_folder(out).check(files)
    try:
        with signals_handled(interrupt), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=designing.NOT_REACHED)  # printed below
            result = designing.design(
                model_options.chosen_models(models, models_file, variables),
                _params(values) if values else None,
                data=files or None,
                variables=variables,
                x0=None if x0 is None else _start(x0),
                probability=probability,
                error=error,
                parameters=_items(parameters) or None,
                max_M=max_M,
                max_duration=max_duration,
                min_dt=min_dt,
                max_dt=max_dt,
                patterns=[_pattern(text) for text in pattern or []],
                bursts=bursts,
                predict=predict,
                likelihood=model_options.kind_with_options(likelihood, "--likelihood"),
                initial=initial,
                fixed=model_options.fixed_values(fixed),
                priors=model_options.prior_values(prior),
                observation=observation,
                exposure=exposure,
                pooled=pooled,
                replicates=replicates,
                seed=seed,
                store=store,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                **_changed(reading | preparing),
            )
    except (Interrupted, RunError) as stop:
        lost = "Stopped. With --store FOLDER, a design resumes where it stopped."
        print(lost if isinstance(stop, Interrupted) and not store else stop, file=sys.stderr)
        raise typer.Exit(128 + stop.number if isinstance(stop, Interrupted) else 1) from None
    say(str(result))
    say(f"\n{design_folder(out).write(str(result), design_files(result))}")


def _items(entries: list[str] | None) -> list[str]:
    return [item.strip() for entry in entries or [] for item in entry.split(",") if item.strip()]


def _params(entries: list[str]) -> dict[str, Any]:
    try:
        return model_options.fixed_values(entries)
    except InputError as error:
        raise InputError(str(error).replace("--fixed", "--params", 1)) from None


def _start(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (item.split("=") for item in _items([text]))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise InputError(f"--x0 is {text!r}; write it as 2, or by variable as u=2,v=1.") from None


def _pattern(text: str) -> list[float]:
    gaps: list[float] = []
    for item in text.split(","):
        parts = re.fullmatch(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*(?:x\s*([1-9]\d*)\s*)?", item)
        if not parts or float(parts[2] or 1) > _LONGEST_REPEAT:
            raise InputError(f"--pattern is {text!r}; write its gaps as 1,1,1,50 or 1x3,50.")
        gaps += [float(parts[1])] * int(parts[2] or 1)
    return gaps


def _changed(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags for pilot data that were given, so that they are refused without any."""
    defaults = inspect.signature(design).parameters
    return {name: value for name, value in flags.items() if value != defaults[name].default}
