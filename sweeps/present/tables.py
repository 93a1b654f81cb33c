"""The fits of measured series as tables."""

from itertools import count

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.core.comparison import MODES
from sweeps.core.error_laws import SIGMA
from sweeps.io.series.gathering import VARIABLE
from sweeps.verdicts.residuals import WARNING_LEVEL
from sweeps.verdicts.results import best_of, changed_by_error, notes_of, times_measured, withheld

_PER_FIT = ("loglik", "loglik_error", "log_prior", "n_parameters", "bic", "probability", "tau")
_PER_TEST = ("dt_over_tau", "p_value", "p_given_model", "simulations")
_PER_SERIES = ("points", "dt", "best", "verdict", "p_correct", "p_correct_low", "p_correct_high")
MODES_LEGEND = (
    "Time scale: how long a disturbance takes to fall by the factor e; a negative one grows. "
    "Period: that of its cycle, if it has one. Both are in the unit of t."
)


def fits_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row per series and candidate, in full precision."""
    names = [name for name in ("status", *_PER_FIT, *_PER_TEST, "observation") if name in fits]
    table = fits[names].reset_coords(drop=True).to_dataframe(["series", "candidate"])
    table["status"] = [Status(code).name.lower() for code in table["status"]]
    suffixes = {"stderr": "stderr", "estimate_low": "low", "estimate_high": "high"}
    position = count(1)
    for i, parameter in enumerate(fits["parameter"].values):
        # An own model may call a parameter tau.
        labels = {"estimate": f"{parameter}_estimate" if parameter in names else str(parameter)}
        labels |= {name: f"{parameter}_{end}" for name, end in suffixes.items() if name in fits}
        for name, label in labels.items():
            values = fits[name].values[..., i].ravel()
            table.insert(next(position), label, values, allow_duplicates=True)
    return table


def verdicts_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row per series, in full precision."""
    names = [
        name for name in (*_PER_SERIES, "verdict_points", "residual_p", "note") if name in fits
    ]
    table = fits[names].reset_coords(drop=True).to_dataframe()
    table.insert(2, "dt_over_tau", best_of(fits, "dt_over_tau").values)
    return table


def errors_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row for each series whose note quotes a fit with error, and that fit."""
    fits = fits.isel(series=changed_by_error(fits))
    table = fits["error_estimate"].reset_coords(drop=True).to_pandas().rename_axis(columns=None)
    labels = {"model": "model", "law": "observation", "size": SIGMA, "tau": "tau"}
    labels |= {"gain": "bic_gain", "p_value": "p_value"}
    table = table.drop(columns=SIGMA, errors="ignore")
    for position, (name, label) in enumerate(labels.items()):
        table.insert(position, label, fits[f"error_{name}"].values, allow_duplicates=True)
    if VARIABLE not in fits.dims:
        return table
    # Each variable's error has a size of its own, which only the note holds.
    quoting = notes_of(fits, "withheld", "error_improves")
    sizes = pd.DataFrame([note.values["with_error"]["sizes"] for (note,) in quoting], table.index)
    return pd.concat([table.drop(columns=SIGMA), sizes], axis=1)


def modes_table(fits: xr.Dataset) -> pd.DataFrame:
    """A row for each mode of a system's drift, from the slowest. A cycle's two are given once."""
    names = [name + end for name in MODES for end in ("", "_low", "_high") if name + end in fits]
    fits = fits if "series" in fits.dims else fits[names].expand_dims("series")
    levels = ["series", "candidate"]
    table = fits[names].reset_coords(drop=True).to_dataframe([*levels, "mode"]).droplevel("mode")
    cycles = np.isfinite(table["period"].to_numpy())
    table = table[table["time_scale"].notna().to_numpy() & ~(cycles & (cycles.cumsum() % 2 == 0))]
    numbers = table.groupby(level=levels, sort=False).cumcount() + 1
    return table.set_index(pd.Index(numbers, name="mode"), append=True)


def _mode_texts(fits: xr.Dataset) -> dict[str, dict[str, str]]:
    """One series' time scales and periods, by their label and then by candidate."""
    texts: dict[str, dict[str, str]] = {}
    rows = modes_table(fits).reset_index().to_dict("records") if "mode" in fits.dims else []
    for row in sorted(rows, key=lambda row: row["mode"]):
        for name in MODES:
            if name == "time_scale" or np.isfinite(row[name]):
                ends = (row.get(f"{name}_{end}", np.nan) for end in ("low", "high"))
                label = f"{name.replace('_', ' ')} {row['mode']}"
                texts.setdefault(label, {})[row["candidate"]] = _with_interval(row[name], *ends)
    return texts


def estimate_texts(fit: xr.Dataset) -> NDArray[np.object_]:
    """`estimate` as text, with its interval if there is one and else with its standard error."""
    if "estimate_low" not in fit:
        return np.frompyfunc(_with_error, 2, 1)(fit["estimate"].values, fit["stderr"].values)
    ends = (fit[name].values for name in ("estimate", "estimate_low", "estimate_high"))
    with np.errstate(invalid="ignore"):  # A parameter that a candidate lacks has NaN ends.
        return np.frompyfunc(_with_interval, 3, 1)(*ends)


def estimates_view(fits: xr.Dataset) -> pd.DataFrame:
    """One series' estimates with their errors or intervals, a column per candidate."""
    columns, modes = {}, _mode_texts(fits)
    for name in fits["candidate"].values:
        fit = fits.sel(candidate=name)
        rows = list(zip(map(str, fit["parameter"].values), estimate_texts(fit), strict=True))
        rows += [(label, texts.get(name, "-")) for label, texts in modes.items()]
        rows += [("error law", fit["observation"].item())] if "observation" in fit else []
        rows += [
            (label, _number(fit[variable].item(), style))
            for label, variable, style in (
                ("log L", "loglik", ".3f"),
                ("BIC", "bic", ".3f"),
                ("τ", "tau", ".4g"),
                ("Δt/τ", "dt_over_tau", ".3g"),
                ("p-value", "p_value", ".2g"),
                ("P(wins | true)", "p_given_model", ".2f"),
            )
            if variable in fit and (variable != "p_given_model" or "observation" not in fit)
        ]
        rows.append(("status", Status(fit["status"].item()).name.lower()))
        columns[str(name)] = [text for _, text in rows]
    table = pd.DataFrame(columns, index=pd.Index([label for label, _ in rows], name=""))
    if "estimate_low" in fits:
        table.attrs["caption"] = f"In brackets: {100 * fits.level:g}% profile-likelihood intervals."
    if modes:
        legend = MODES_LEGEND + " --intervals gives their intervals." * ("estimate_low" not in fits)
        table.attrs["caption"] = f"{table.attrs.get('caption', '')} {legend}".lstrip()
    return table


def overview(fits: xr.Dataset) -> pd.DataFrame:
    """A row per series, for the terminal."""
    bic = np.sort(fits["bic"].values, axis=1)
    table = pd.DataFrame(
        {
            "M": times_measured(fits),
            "Δt/τ": [_number(v, ".2g") for v in best_of(fits, "dt_over_tau").values],
            "best": fits["best"].values,
        },
        index=pd.Index(fits["series"].values, name="series"),
    )
    if "observation" in fits and len(set(fits["observation"].values.ravel()) - {""}) > 1:
        table["error law"] = best_of(fits, "observation").fillna("-").values
    if bic.shape[1] > 1:
        table["ΔBIC"] = [_number(v, ".1f") for v in bic[:, 1] - bic[:, 0]]
    if "verdict" in fits:
        table["P"] = [_number(v, ".2f") for v in fits["p_correct"].values]
        table["p-value"] = [_number(v, ".2g") for v in np.fmax.reduce(fits["p_value"].values, 1)]
        table["verdict"] = fits["verdict"].values + np.where(withheld(fits), "*", "")
    contradicted = fits["residual_p"].values < WARNING_LEVEL
    table["best"] = [
        name + "!" * int(bad) for name, bad in zip(table["best"], contradicted, strict=True)
    ]
    table.attrs["caption"] = (
        "ΔBIC: lead over the runner-up. P: probability of a correct choice. p-value: the largest "
        "among the losers. !: the residuals contradict the best model."
    ) + " *: not named once measurement error is allowed for." * int(withheld(fits).any())
    return table


def _number(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def _with_error(estimate: float, error: float) -> str:
    text = _number(estimate, "#.4g").rstrip(".")
    return f"{text} ± {error:.2g}" if np.isfinite(error) and error > 0 else text


def _with_interval(estimate: float, low: float, high: float) -> str:
    text = _number(estimate, "#.4g").rstrip(".")
    return f"{text} [{low:.3g}, {high:.3g}]" if low < high else text
