"""Which candidates compete with each other, when they differ in their error laws.

A cube that fits the same models under several laws holds a contest for each law. Counts'
probabilities never compete with densities. Each contest is analysed as one more likelihood.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from kernels.status import Status
from sweeps.inference.observation import NONE, get_law

Contests = dict[str, dict[str, int]]


def find_contests(
    models: Sequence[str], labels: Sequence[str], laws: Sequence[str], true: str
) -> Contests:
    """What each contest adds to a likelihood's label, and its candidates' positions by name.

    The one with the generators' law, `true`, comes first and adds nothing.
    """

    def members(chosen: Iterable[bool], names: Sequence[str]) -> dict[str, int]:
        return {names[at]: at for at in np.flatnonzero(list(chosen))}

    distinct = sorted(set(laws), key=lambda law: (law != true, law == NONE.name, law))
    by_law = {law: members((each == law for each in laws), models) for law in distinct}
    lineups = {frozenset(each) for each in by_law.values()}
    is_grid = len(lineups) == 1 and sum(map(len, by_law.values())) == len(laws)
    if len(distinct) > 1 and is_grid and len(set(models)) > 1:
        return {_suffix(law, true): each for law, each in by_law.items()}
    counting = [get_law(law).counts for law in laws]
    if len(set(counting)) == 1:
        return {"": members([True] * len(laws), labels)}
    densities = {law for law in laws if not get_law(law).counts}
    other = _suffix(densities.pop(), true) if len(densities) == 1 else ", not as counts"
    return {"": members(counting, labels), other: members((not each for each in counting), labels)}


def _suffix(law: str, true: str) -> str:
    if law == true:
        return ""
    return ", error ignored" if law == NONE.name else f", as {law}"


def as_likelihoods(cube: xr.Dataset, contests: Contests) -> xr.Dataset:
    """The cube with its likelihoods repeated for each contest, which holds only its candidates."""
    if len(contests) == 1:
        return cube
    names = list(dict.fromkeys(name for members in contests.values() for name in members))
    positions = [next(each[name] for each in contests.values() if name in each) for name in names]
    own = [name for name in cube.data_vars if "candidate" in cube[name].dims]
    own = [name for name in own if name != "candidate_model"]
    parts = []
    for suffix, members in contests.items():
        part = cube[own].isel(candidate=[members.get(name, 0) for name in names])
        part = part.assign_coords(candidate=names)
        # A candidate from another contest is one that cannot produce the series.
        present = part["candidate"].isin(list(members))
        part["status"] = part["status"].where(present, np.uint8(Status.OUT_OF_DOMAIN))
        labels = [f"{label}{suffix}".lstrip(", ") for label in cube["likelihood"].values]
        parts.append(part.assign_coords(likelihood=labels))
    joined = xr.concat(
        parts, "likelihood", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    rest = cube.drop_vars([*own, "likelihood"]).isel(candidate=positions, missing_dims="ignore")
    return joined.assign(rest.assign_coords(candidate=names).data_vars).assign_attrs(cube.attrs)
