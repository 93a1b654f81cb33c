"""A cube whose candidates make several comparisons, with each as one more likelihood."""

import numpy as np
import xarray as xr

from kernels.status import Status
from sweeps.core.groups import Groups


def as_likelihoods(cube: xr.Dataset, groups: Groups) -> xr.Dataset:
    """The cube with its likelihoods repeated for each group, which holds only its candidates."""
    if len(groups) == 1:
        return cube
    names = list(dict.fromkeys(name for members in groups.values() for name in members))
    positions = [next(each[name] for each in groups.values() if name in each) for name in names]
    own = [name for name in cube.data_vars if "candidate" in cube[name].dims]
    own = [name for name in own if name != "candidate_model"]
    parts = []
    for suffix, members in groups.items():
        part = cube[own].isel(candidate=[members.get(name, 0) for name in names])
        part = part.assign_coords(candidate=names)
        # A candidate from another comparison is one that cannot produce the series.
        present = part["candidate"].isin(list(members))
        part["status"] = part["status"].where(present, np.uint8(Status.OUT_OF_DOMAIN))
        labels = [f"{label}{suffix}".lstrip(", ") for label in cube["likelihood"].values]
        parts.append(part.assign_coords(likelihood=labels))
    joined = xr.concat(
        parts, "likelihood", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    rest = cube.drop_vars([*own, "likelihood"]).isel(candidate=positions, missing_dims="ignore")
    return joined.assign(rest.assign_coords(candidate=names).data_vars).assign_attrs(cube.attrs)
