"""Rendering a report's sections into a page, and writing it with its CSV files."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sweeps.analysis.cube import GRID
from sweeps.analysis.slices import with_dims
from sweeps.confidence import normal_quantile
from sweeps.errors import InputError
from sweeps.present.output import format_value, write_csv
from sweeps.present.rendering import render, write_page
from sweeps.present.sections import detail_note, sections
from sweeps.store import open_cube
from sweeps.store.sources import is_url

_MOST_ROWS = 60


def report(
    cube: xr.Dataset | str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    level: float = 0.95,
) -> Path:
    """Write every analysis of a cube as one self-contained HTML page, and its tables as CSV.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, or whatever `open_cube` opens. It may still be filling.
    out : path, optional
        The folder for `report.html` and the CSV files; those of an earlier report are replaced.
        By default `NAME-report` beside the store `NAME.zarr`.
    level : float
        Coverage of the intervals.

    Returns
    -------
    pathlib.Path
        The page.
    """
    normal_quantile(level)
    store = None
    if not isinstance(cube, xr.Dataset):
        # The report of a URL goes into the working folder.
        store = Path(Path(cube).name if is_url(cube) else cube).expanduser().absolute()
        cube = open_cube(cube)
    folder = _folder(out, store)
    cube = with_dims(cube, *GRID)
    content = list(sections(cube, level))

    html = render(
        "page.html",
        name=store.name if store else "sweep",
        grid={dim: _extent(cube[dim]) for dim in cube["status"].dims},
        detail=detail_note(cube),
        sections=content,
        most_rows=_MOST_ROWS,
        level=f"{100 * level:g}%",
        format_version=cube.attrs.get("format_version", "unknown"),
        config=json.dumps(_attribute(cube, "config", {}), indent=2, ensure_ascii=False),
        models=pd.DataFrame(
            {"model": name, "drift": model.get("drift"), "diffusion": model.get("diffusion")}
            for name, model in _attribute(cube, "models", {}).items()
        ),
        versions=pd.DataFrame(_attribute(cube, "versions", [])),
    )
    for section in content:
        for name, frame in section.files.items():
            write_csv(frame, folder / name)
    return write_page(folder / "report.html", html)


def _folder(out: str | PathLike[str] | None, store: Path | None) -> Path:
    if out is None:
        if store is None:
            raise InputError("A cube in memory has no folder of its own; give out.")
        store = store.resolve() if store.name == ".." else store
        name = store.name.removesuffix(".zip").removesuffix(".nc").removesuffix(".zarr")
        return store.with_name(f"{name}-report")
    folder = Path(out).expanduser()
    if store is not None and folder.resolve().is_relative_to(store.resolve()):
        raise InputError(f"out is {out}, inside the store; give a folder outside it.")
    if folder.is_file() or folder.suffix.lower() == ".html":
        raise InputError(f"out is {out}, a file; give a folder for report.html and the CSV files.")
    return folder


def _extent(coordinate: xr.DataArray) -> str:
    if coordinate.name == "replicate":
        return f"{coordinate.size:,} per cell"
    values = coordinate.values.tolist()
    unit = " (in units of τ)" if coordinate.attrs.get("unit") == "tau" else ""
    if len(values) <= 8 or coordinate.dtype.kind not in "iuf":
        return ", ".join(map(format_value, values)) + unit
    return f"{len(values)} values from {min(values):.4g} to {max(values):.4g}{unit}"


def _attribute(cube: xr.Dataset, name: str, default: Any) -> Any:
    return json.loads(cube.attrs[name]) if name in cube.attrs else default
