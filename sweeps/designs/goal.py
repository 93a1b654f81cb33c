"""What an experiment must achieve, and how often the series of a cube achieve it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from sweeps.analysis.cube import DOUBTFUL, FITTED, load
from sweeps.analysis.tally import tally
from sweeps.checks import check_count, check_number
from sweeps.confidence import wilson
from sweeps.errors import InputError, unknown
from sweeps.estimate.candidates import CandidateSet

HIGHEST_PROBABILITY = 0.9999
# The series that miss the goal carry the information, so their number sets the precision of M.
_USUAL_MISSES, _FEWEST_MISSES = 75, 5
_USUAL_SERIES, _FEWEST_SERIES = 1500, 100


@dataclass(frozen=True)
class Trial:
    """The outcome at one design. A series that could not be fitted counts as a miss."""

    dt: float
    M: int
    replicates: int
    successes: tuple[float, ...]  # for each generator; a tie counts in part
    failed: int = 0
    inaccurate: int = 0

    @property
    def series(self) -> int:
        return self.replicates * len(self.successes)

    @property
    def p(self) -> float:
        return sum(self.successes) / self.series

    @property
    def p_below_one(self) -> float:
        """A perfect score counts as half a miss, so that its strength is finite."""
        return min(self.p, 1 - 0.5 / self.series)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        low, high = wilson(sum(self.successes), self.series, level)
        return float(low), float(high)


@dataclass(frozen=True)
class Goal:
    """Success with `probability`: the true model wins or, given `error`, the estimates are near."""

    models: tuple[str, ...]
    probability: float
    error: float | None = None
    parameters: Mapping[str, list[str]] | None = None  # by model

    @classmethod
    def of(
        cls,
        candidates: CandidateSet,
        probability: float,
        error: float | None,
        parameters: str | Sequence[str] | None,
    ) -> Self:
        """A checked goal, from the arguments that users give."""
        names, probability = tuple(candidates.names), check_number("probability", probability)
        if error is not None:
            goal = cls(names, probability, _check_error(error), _wanted(candidates, parameters))
        elif parameters is not None:
            raise InputError("Estimating parameters needs a relative error; give error, as 0.1.")
        elif len(names) < 2:
            raise InputError(
                f"There is nothing to tell {names[0]} from. Give another model, or a relative "
                "error such as 0.1 to estimate its parameters."
            )
        else:
            goal = cls(names, probability)
        if not goal.chance < probability <= HIGHEST_PROBABILITY:
            raise InputError(
                f"probability is {probability:g}; give a number above {goal.chance:.3g}, which "
                f"takes no data, and at most {HIGHEST_PROBABILITY}, such as 0.95."
            )
        return goal

    @property
    def chance(self) -> float:
        """The probability of success without data."""
        return 1 / len(self.models) if self.error is None else 0.0

    def __str__(self) -> str:
        if self.parameters is None:
            what = f"tell {listed(self.models)} apart"
        else:
            names = list(dict.fromkeys(name for own in self.parameters.values() for name in own))
            models = " or ".join(self.models)
            what = f"estimate {listed(names)} of {models} to {100 * (self.error or 0):g}%"
        return f"{what} with probability {self.probability:g}"

    def strength(self, p: float) -> float:
        """P as a signal-to-noise ratio, which is 0 at chance and grows about as √M."""
        excess = np.clip((p - self.chance) / (1 - self.chance), 1e-3, 1 - 1e-6)
        return float(ndtri((1 + excess) / 2))

    def p_at(self, strength: Any) -> Any:
        """The inverse of `strength`."""
        return self.chance + (1 - self.chance) * (2 * ndtr(strength) - 1)

    def replicates(self, given: int | None) -> int:
        """Series for each model in the confirmation: enough to resolve the probability."""
        misses, series = (
            (_USUAL_MISSES, _USUAL_SERIES) if given is None else (_FEWEST_MISSES, _FEWEST_SERIES)
        )
        least = math.ceil(round(max(misses / (1 - self.probability), series)) / len(self.models))
        return least if given is None else check_count("replicates", given, least)

    def check_truth(self, params: Mapping[str, Mapping[str, float]]) -> None:
        """Refuse a relative error of zero."""
        for model, names in (self.parameters or {}).items():
            for name in names:
                if params[model][name] == 0:
                    raise InputError(
                        f"{name} of {model} is 0, so it has no relative error. "
                        "Name the other parameters to estimate."
                    )

    def score(self, cells: xr.Dataset) -> list[Trial]:
        """The trials in a selection from a cube that has one M and one likelihood."""
        if self.parameters is None:
            counts = tally(cells)
            counts["successes"] = (counts["wins"] * counts["correct"]).sum("candidate")
        else:
            counts = self._hits(cells)
        counts = counts.sel(model=list(self.models)).squeeze(["M", "likelihood"])
        return [
            Trial(
                float(dt),
                int(counts["M"]),
                cells.sizes["replicate"],
                tuple(map(float, one["successes"].values)),
                int(one["failed"].sum()),
                int(one["inaccurate"].sum()),
            )
            for dt in counts["dt"].values
            for one in [counts.sel(dt=dt)]
        ]

    def _hits(self, cells: xr.Dataset) -> xr.Dataset:
        fits, counts = load(cells[["estimate", "status", "truth"]]), []
        for model, names in (self.parameters or {}).items():
            own = fits.sel(model=[model], parameter=names).sel(candidate=model, drop=True)
            near = abs(own["estimate"] - own["truth"]) <= self.error * abs(own["truth"])
            fitted = own["status"].isin(FITTED)
            outcomes = {
                "successes": fitted & near.all("parameter"),
                "failed": ~fitted,
                "inaccurate": own["status"].isin(DOUBTFUL),
            }
            counts.append(xr.Dataset(outcomes).sum("replicate"))
        return xr.concat(counts, "model")


def listed(names: Sequence[str]) -> str:
    """Names in a sentence: "mu, k and D"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _check_error(error: float) -> float:
    if (error := check_number("error", error, positive=True)) >= 1:
        raise InputError(f"error is {error:g}; give a fraction below 1, such as 0.1 for 10%.")
    return error


def _wanted(candidates: CandidateSet, parameters: Any) -> dict[str, list[str]]:
    """The parameters that each model must estimate: by default all of its own that are free."""
    if parameters is not None and not isinstance(parameters, str | list | tuple):
        raise InputError(f"parameters is {parameters!r}; give a list of names, such as ['k'].")
    names = [parameters] if isinstance(parameters, str) else parameters
    wanted = {
        each.model.name: [
            name
            for name in each.parameters.free
            if name in (each.model.parameters if names is None else names)
        ]
        for each in candidates.candidates
    }
    for name in names or ():
        if name not in candidates.parameters:
            raise unknown("parameter", name, candidates.parameters)
        if not any(name in own for own in wanted.values()):
            raise InputError(f"{name} is fixed, so it is not estimated. Free it, or name another.")
    for model, own in wanted.items():
        if not own:
            raise InputError(f"{model} has no parameter to estimate. Name one that is free in it.")
    return wanted
