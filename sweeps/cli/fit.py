"""`sweeps fit`: fit models to measured series."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sweeps.cli import common, model_options
from sweeps.cli.common import option, say
from sweeps.cli.reading_options import with_reading_options
from sweeps.errors import InputError

_USUAL_MODELS = ["OU", "DE", "EN"]
_DETAILED_SERIES = 4
_LISTED_SERIES = 40


def register(app: typer.Typer) -> None:
    app.command("fit", cls=model_options.ModelsCommand)(fit)


@with_reading_options
def fit(
    files: Annotated[list[Path], typer.Argument(help="CSV, TSV, whitespace tables or xlsx.")],
    *,
    models: Annotated[
        list[str] | None,
        option(
            "The candidates; by default OU DE EN. Any may end in +memory, and a linear one in "
            "+trend, +season:PERIOD, +step, +step:TIME or +COVARIATE. With --variables also "
            "gompertz or linear, which may end in _unlinked and _correlated.",
            "Fitting",
            metavar="NAME...",
        ),
    ] = None,
    models_file: common.ModelsFile = None,
    variables: common.Variables = None,
    covariates: Annotated[
        list[str] | None,
        option(
            "Columns of outside drivers, which a level follows.", "Fitting", metavar="COLUMN..."
        ),
    ] = None,
    likelihood: common.Likelihood = "exact",
    initial: common.Initial = "stationary",
    fixed: common.Fixed = None,
    prior: common.Priors = None,
    pooled: Annotated[
        bool, option("Fit one set of parameters to all series.", "Fitting", "--pooled")
    ] = False,
    observation: common.Observation = None,
    exposure: common.Exposure = None,
    intervals: Annotated[
        bool, option("Find profile-likelihood intervals.", "Fitting", "--intervals")
    ] = False,
    level: Annotated[float, option("Their coverage.", "Fitting")] = 0.95,
    verdict: Annotated[
        bool, option("Test whether the best model's lead is real.", "Verdict")
    ] = True,
    significance: Annotated[float, option("Accepted rate of wrong winners.", "Verdict")] = 0.05,
    replicates: Annotated[int, option("Most simulations per candidate.", "Verdict")] = 200,
    verdict_points: Annotated[int, option("Most points per simulation.", "Verdict")] = 2000,
    seed: Annotated[int, option("Seed of the simulations.", "Verdict")] = 0,
    out: Annotated[
        Path | None, option("Write a report, tables and figures here.", "Output", metavar="FOLDER")
    ] = None,
    downsample: Annotated[
        bool, option("Also compare on thinned windows of the series.", "Output", "--downsample")
    ] = False,
    cube: Annotated[
        Path | None, option("A sweep to draw under the data's diagram.", "Output", metavar="STORE")
    ] = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    progress: Annotated[bool, option("Show progress and the time left.", "Running")] = True,
    reading: dict[str, Any],
    preparing: dict[str, Any],
) -> None:
    """Fit models to measured series, and say whether the data can tell them apart."""
    import sweeps
    from sweeps.estimate.candidates import get_models
    from sweeps.present.fit_report import fit_files, fit_folder, fit_summary
    from sweeps.sweep.mapping import Placement
    from sweeps.verdicts import measured as measuring
    from sweeps.verdicts.bootstrap import Calibration
    from sweeps.verdicts.judging import assess_all
    from sweeps.verdicts.results import failed
    from sweeps.verdicts.subsets import compare_pools, compare_windows
    from sweeps.verdicts.variables import read_for

    by_values = not models and bool(covariates or len(variables or ()) > 1)
    named = model_options.chosen_models(models or _USUAL_MODELS, models_file, variables, covariates)
    # Until the values are known, the linear models serve to read them.
    chosen = get_models(
        measuring.usual_models("linear", variables, covariates) if by_values else named
    )
    kind = model_options.kind_with_options(likelihood, "--likelihood")
    constraints = model_options.fixed_values(fixed), model_options.prior_values(prior)
    calibration = Calibration(significance, replicates, verdict_points)
    placement = Placement(None, workers, scheduler, progress)
    if out is not None:
        fit_folder(out).check(files)
    elif cube is not None:
        raise InputError("--cube is for a figure. Give --out FOLDER too.")
    diagram = None if cube is None else sweeps.distinguishability(sweeps.open_cube(cube))
    data = read_for(chosen, files, reading | preparing, variables, covariates, exposure)
    if by_values:
        chosen, data = measuring.usual_models_for(
            variables, covariates, observation, exposure, data
        )
    elif not models:
        chosen, data = measuring.admitting(chosen, observation, data, exposure)
    say(data.attrs["notes"])
    fitting = kind, initial, *constraints, observation
    candidates = measuring.candidates_for(chosen, data, fitting, exposure)
    measured = measuring.Measured.of(data, candidates, pooled)
    say("\n".join(measured.attrs["notes"].splitlines()[len(data.attrs["notes"].splitlines()) :]))

    # Downsampling comes first, so that a series unfit for it is refused before the long part.
    thinned = compare_windows(measured, seed, placement) if downsample else None
    tested, coverage = calibration if verdict else None, level if intervals else None
    fits = assess_all(measured, tested, seed, placement, coverage)
    _print_results(fits, thinned)
    if out is None:
        say("Give --out FOLDER for a report, the figures, and all results as CSV.")
    else:
        curve = compare_pools(measured, placement) if pooled else None
        title = files[0].name + (f" and {len(files) - 1:,} more" if files[1:] else "")
        results = fit_files(fits, curve=curve, thinned=thinned, diagram=diagram, title=title)
        say(fit_folder(out).write(fit_summary(fits), results))
    if failed(fits).any():
        raise typer.Exit(1)
    if fits["loglik"].isnull().all():
        raise InputError("No model could be fitted to any series, for the reasons above.")


def _print_results(fits: Any, thinned: Any) -> None:
    import numpy as np

    from sweeps.present import tables
    from sweeps.present.findings import findings
    from sweeps.present.output import print_table

    count = fits.sizes["series"]
    fitted = fits["loglik"].count("candidate").values
    for i in range(count if count <= _DETAILED_SERIES else 0):
        one = fits.isel(series=i)
        print()
        title = f"{one['series'].item()}: {one['points'].item():,} points"
        title += f" of {fits.sizes['variable']} variables" if "variable" in fits.dims else ""
        print_table(tables.estimates_view(one), title=title)
    if count > 1 and fitted.any():
        # Series on which models were compared come before those that only one could take.
        listed = np.flatnonzero(fitted >= min(fitted.max(), 2))[:_LISTED_SERIES]
        print()
        title = f"{len(listed):,} of {count:,} series" if len(listed) < count else ""
        print_table(tables.overview(fits.isel(series=listed)), title=title)
    if thinned is not None:
        shares = thinned["p"].to_series().unstack("candidate").dropna().round(2)
        shares["windows"] = thinned["windows"].to_series()
        print()
        print_table(shares, title="Share of windows won")
    say("\n".join(["", *findings(fits)]))
