"""The collapse of all three regimes at once, by the information that `predict` finds in a cell."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from sweeps.analysis.scaling_fits import LEAST_VARIANCE, Cells
from sweeps.dimensions import IN_COLLAPSES, renamed
from sweeps.prediction.cells import for_likelihood, sweep_of
from sweeps.prediction.predicting import predict_sweep

# Where 1 − P is predicted to be less than this, the information itself places a cell.
_CERTAIN = 1e-6


def p_at_information(information: Any, chance: float) -> Any:
    """Φ(√(I/2)), stretched so that it starts from the P of a guess."""
    return chance + (1 - chance) * (2 * ndtr(np.sqrt(information / 2)) - 1)


def collapse_by_information(
    p: xr.DataArray, cells: Cells, inside: NDArray[np.bool_], config: Any
) -> xr.Dataset:
    """The variables of `collapse` for this regime. `cells` and `inside` are shaped like `p`."""
    prediction = renamed(predict_sweep(sweep_of(p, config)), IN_COLLAPSES)
    if "likelihood" in prediction.dims:
        labels = np.ravel(p.coords.get("likelihood", "")).tolist()
        parts = [for_likelihood(prediction, str(label)) for label in labels]
        prediction = xr.concat(parts, "likelihood", data_vars="all").assign_coords(
            likelihood=labels
        )
    if "model" not in p.dims:
        prediction["information"] = prediction["information"].mean("model")

    def like_p(values: xr.DataArray) -> NDArray[Any]:
        values = values.reset_coords(drop=True)
        values = values.squeeze([dim for dim in values.dims if dim not in p.dims], drop=True)
        values = values.sel({dim: p[dim].values for dim in values.dims})
        return values.broadcast_like(p).transpose(*p.dims).values

    chance, information = prediction.attrs["chance"], like_p(prediction["information"])
    predicted = like_p(prediction["p_given_model" if "model" in p.dims else "p"])
    excess = np.clip((predicted - chance) / (1 - chance), 0, 1 - 2 * _CERTAIN)
    scaled = 2 * ndtri((1 + excess) / 2) ** 2
    scaled = np.where(predicted > 1 - _CERTAIN, np.maximum(scaled, information), scaled)
    curve = np.where(inside, p_at_information(scaled, chance), np.nan)

    count = inside.sum((-2, -1))
    squares = (cells.p - curve) ** 2
    variance = np.maximum(curve * (1 - curve), LEAST_VARIANCE) / cells.trials

    def mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(inside, values, 0.0).sum((-2, -1)) / np.where(count > 0, count, np.nan)

    by_slice = {
        "chi2": mean(squares / variance),
        "residual": np.sqrt(mean(squares)),
        "refusal": np.where(count > 0, "", "no cell there has a P.").astype(object),
    }
    by_cell = {
        "scaled": scaled,
        "curve": curve,
        "information": information,
        "doubtful": like_p(prediction["doubtful"]),
    }
    return xr.Dataset(
        {name: (p.dims[:-2], values) for name, values in by_slice.items()}
        | {name: (p.dims, values) for name, values in by_cell.items()},
        attrs={"chance": chance},
    )
