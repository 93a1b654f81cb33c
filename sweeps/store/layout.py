"""What a cube holds: its variables, its axes, and the settings that its numbers depend on."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from sweeps.core.candidate import get_exposure
from sweeps.dimensions import EXPOSURE, check_swept, spelled
from sweeps.errors import InputError

FORMAT_VERSION = 1
SWEPT = "swept"  # Stands among a generator's params for a value that is read off an axis.
# Settings that are stored only where they are given, and whose absence has a meaning too.
_UNSTATED: dict[str, Any] = {"grid.x0": None, "observation": "none", EXPOSURE: 0, "variables": None}


class Variable(NamedTuple):
    """`dims` may hold the groups "generator" (model and swept parameters) and "fit"."""

    dims: tuple[str, ...]
    dtype: str
    fill: Any
    long_name: str


RESULTS = {
    "loglik": Variable(("fit",), "float64", math.nan, "log-likelihood at the estimate"),
    "loglik_error": Variable(("fit",), "float64", 0.0, "Monte Carlo error of loglik"),
    "log_prior": Variable(("fit",), "float64", 0.0, "log prior density at the estimate"),
    "estimate": Variable(("fit", "parameter"), "float64", math.nan, "fitted value"),
    "status": Variable(("fit",), "uint8", 0, "outcome of the fit"),
}
DESCRIPTORS = {
    "tau": Variable(("generator",), "float64", math.nan, "correlation time of the generator"),
    "truth": Variable(("generator", "parameter"), "float64", math.nan, "the generator's value"),
    "n_parameters": Variable(("candidate",), "int64", 0, "number of free parameters"),
    "n_variables": Variable(("candidate",), "int64", 0, "values measured at each time"),
    "candidate_model": Variable(("candidate",), "str", "", "model behind the candidate"),
}
COORDINATES = {
    "model": Variable(("model",), "str", "", "generating model"),
    "dt": Variable(("dt",), "float64", math.nan, "sampling interval"),
    "M": Variable(("M",), "int64", 0, "points per series"),
    "replicate": Variable(("replicate",), "int64", 0, "replicate"),
    "likelihood": Variable(("likelihood",), "str", "", "likelihood"),
    "candidate": Variable(("candidate",), "str", "", "fitted model"),
    "parameter": Variable(("parameter",), "str", "", "parameter"),
}


@dataclass(frozen=True)
class Layout:
    """A cube's shape and meaning, as plain values.

    `axes` holds the labels of every dimension but `replicate`, in the order on disk.
    `settings` holds all else that decides a stored number; entries are added, never changed.
    """

    axes: dict[str, list[Any]]
    replicates: int
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        check_swept(self.swept, (*RESULTS, *DESCRIPTORS, *COORDINATES, "candidate_observation"))

    @property
    def swept(self) -> list[str]:
        return self.settings["swept parameters"]

    @property
    def cell_dims(self) -> tuple[str, ...]:
        return ("model", *self.swept, "dt", "M")

    @property
    def fit_dims(self) -> tuple[str, ...]:
        return (*self.cell_dims, "replicate", "likelihood", "candidate")

    @property
    def sizes(self) -> dict[str, int]:
        return {"replicate": self.replicates} | {dim: len(axis) for dim, axis in self.axes.items()}

    @property
    def variables(self) -> dict[str, Variable]:
        """Every array of the cube, with its dimensions spelt out."""
        groups = {"fit": self.fit_dims, "generator": ("model", *self.swept)}
        fixed = {
            name: variable._replace(
                dims=tuple(dim for group in variable.dims for dim in groups.get(group, (group,)))
            )
            for name, variable in (COORDINATES | DESCRIPTORS | RESULTS).items()
            if name != "n_variables" or "variables" in self.settings
        }
        swept = {name: Variable((name,), "float64", math.nan, name) for name in self.swept}
        return fixed | swept

    @property
    def candidate_descriptors(self) -> dict[str, np.ndarray]:
        """The variables over `candidate`."""
        candidates = [self.settings["candidates"][label] for label in self.axes["candidate"]]
        descriptors = {
            "n_parameters": np.array([len(c["parameters"]) - len(c["fixed"]) for c in candidates]),
            "candidate_model": np.array([c["model"] for c in candidates], dtype=object),
        }
        if "variables" in self.settings:
            descriptors["n_variables"] = np.full(len(candidates), len(self.settings["variables"]))
        return descriptors

    def exposure_at(self, index: tuple[int, ...]) -> float:
        """In the unit of dt, at a position along (model, swept...)."""
        if (exposure := self.settings.get(EXPOSURE)) == SWEPT:
            exposure = self.axes[EXPOSURE][index[self.cell_dims.index(EXPOSURE)]]
        return get_exposure(exposure)

    def to_json(self) -> str:
        """JSON has no infinity, so a full exposure goes by its name."""
        axes = {dim: [spelled(dim, label) for label in axis] for dim, axis in self.axes.items()}
        return json.dumps(asdict(self) | {"axes": axes})

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        layout = cls(**json.loads(text))
        if layout.settings.get(EXPOSURE) == SWEPT:
            layout.axes[EXPOSURE] = list(map(get_exposure, layout.axes[EXPOSURE]))
        return layout

    @property
    def observation(self) -> str:
        """The law through which the generators are observed."""
        return (_UNSTATED | self.settings)["observation"]

    def law_of(self, candidate: str) -> str:
        """The law that a candidate is fitted with."""
        return (_UNSTATED | self.settings["candidates"][candidate])["observation"]

    def _stated(self) -> dict[str, Any]:
        candidates = {
            label: table | {"observation": self.law_of(label)}
            for label, table in self.settings["candidates"].items()
        }
        return _UNSTATED | self.settings | {"candidates": candidates}

    def applies(self, name: str, likelihood: str, candidate: str) -> bool:
        """Whether fits of this likelihood and candidate give the result variable `name`."""
        if name == "loglik_error":
            filtered = "observation" in self.settings["candidates"][candidate]
            return filtered or self.settings["likelihoods"][likelihood]["kind"] == "bridge"
        return name != "log_prior" or bool(self.settings["candidates"][candidate]["priors"])

    def differences(self, other: "Layout", here: str, there: str) -> str:
        """The settings in which `other` contradicts this layout, in words; empty if none."""
        found = _differences(self._stated(), other._stated())
        return "; ".join(
            f"{key} is {old} in {here} but {new} in {there}" for key, old, new in found
        )

    def extended(self, other: "Layout", store: object) -> "Layout":
        """This layout with the new labels of `other` appended; InputError if they contradict."""
        if differences := self.differences(other, "the store", "the config"):
            raise InputError(
                f"The config contradicts the store {store}: {differences}. "
                "Restore the stored value, or use another store."
            )
        axes = {
            dim: list(dict.fromkeys([*axis, *other.axes[dim]])) for dim, axis in self.axes.items()
        }
        settings = {
            key: _added(stored, other.settings[key]) if isinstance(stored, dict) else stored
            for key, stored in self.settings.items()
        }
        return Layout(
            axes, max(self.replicates, other.replicates), _added(settings, other.settings)
        )


def layout_in(attributes: Mapping[Any, Any]) -> Layout | None:
    """The layout that a cube's attributes record, if they do."""
    return Layout.from_json(attributes["layout"]) if "layout" in attributes else None


def _added(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    return stored | {key: value for key, value in given.items() if key not in stored}


def _differences(stored: Any, given: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    # Section, entry, option. A key on one side only is a new entry, or a later version's option.
    is_table = len(path) < 3 and path != ("grid.x0",)
    if isinstance(stored, Mapping) and isinstance(given, Mapping) and is_table:
        for key in stored:
            if key in given:
                yield from _differences(stored[key], given[key], (*path, key))
    elif stored != given:
        old, new = (json.dumps(value, ensure_ascii=False) for value in (stored, given))
        yield ".".join(path), old, new
