"""What the parts of the reproduction share: the cubes, the parameters and the way out."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from PIL import Image

import sweeps
from sweeps.plots import style
from sweeps.present.folder import write_files

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
SEED = 2026


@dataclass
class Study:
    """The cubes by config name, without "paper_", and the folder for the figures."""

    cubes: dict[str, xr.Dataset]
    images: Path
    _results: dict[str, xr.Dataset] = field(default_factory=dict)

    def result(self, name: str) -> xr.Dataset:
        """`distinguishability` of one cube."""
        if name not in self._results:
            self._results[name] = sweeps.distinguishability(self.cubes[name])
        return self._results[name]

    def save(self, ax: Any, name: str) -> None:
        """Save a figure with a palette, which makes it a third of the size."""
        path = self.images / f"paper-{name}.png"
        write_files(path.parent, [(path.name, style.Image.of(ax, dpi=110))])
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
        small.save(path, optimize=True)


def table(title: str, values: xr.DataArray, columns: str = "dt") -> str:
    """`values` as text, with the dimension `columns` across."""
    frame = values.to_series().unstack(columns) if values.ndim > 1 else values.to_series()
    frame = frame.rename(columns="{:.3g}".format) if columns == "dt" and values.ndim > 1 else frame
    return f"\n{title}\n{frame.to_string(float_format='{:.3g}'.format)}"


def stated(result: xr.Dataset, name: str, form: str = ".2f") -> str:
    """A scalar of `result` with its interval."""
    value, low, high = (result[f"{name}{end}"].item() for end in ("", "_low", "_high"))
    return f"{value:{form}} [{low:{form}}, {high:{form}}]"
