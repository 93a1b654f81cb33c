"""What a worker does: simulate series, fit them, and return arrays. It touches no file."""

import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, Seeds
from sweeps.core.comparison import Comparison
from sweeps.core.data import Data
from sweeps.core.fits import Status
from sweeps.core.seeds import derive_seeds
from sweeps.models import Model

POINTS_AT_ONCE = 2**20

Slot = tuple[int, int]  # A likelihood and a candidate, by their positions in the cube.
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Recipe:
    """What all tasks of a sweep share. `shape` counts likelihoods, candidates and parameters."""

    candidates: dict[Slot, Candidate]
    parameters: list[str]
    shape: tuple[int, int, int]


@dataclass(frozen=True)
class Cell:
    """A point of the grid, with all that decides its series. `time_unit` turns `dt` into time."""

    index: tuple[int, ...]
    generator: Candidate
    theta: Floats
    depth: float | None
    dt: float
    time_unit: float
    M: int
    seed: int
    pattern: list[float]
    x0: Floats | None

    @property
    def model(self) -> Model:
        return self.generator.model

    @property
    def params(self) -> dict[str, float]:
        """Those of the hidden process."""
        return self.generator.process(self.theta)

    def seeds(self, purpose: str, replicates: NDArray[np.int64]) -> Seeds:
        """From values, never positions, so they stay however the grid grows or is batched.

        The error has no part in them, so every level of it is added to the same series.
        """
        identity = (self.seed, self.model.name, sorted(self.params.items()), self.dt, self.M)
        return derive_seeds(purpose, *identity, replicates=replicates)

    def simulate(self, replicates: NDArray[np.int64]) -> Data:
        """The series that are fitted, for tasks and `series_of` alike."""
        gaps = self.dt * self.time_unit * np.resize(self.pattern, self.M - 1)
        count, seeds = len(self.model.measured), self.seeds("series", replicates)
        like = Data.of(np.broadcast_to(np.nan, (count, self.M)), gaps=gaps, depth=self.depth)
        return self.generator.simulate(self.theta, like.as_variables(count), seeds, self.x0)


@dataclass(frozen=True)
class Piece:
    """Consecutive replicates of a cell that lack the same fits."""

    cell: Cell
    replicates: range
    slots: list[Slot]


@dataclass(frozen=True)
class Task:
    """A batch of pieces, with the planner's estimate of its cost."""

    recipe: Recipe
    pieces: list[Piece]
    seconds: float


@dataclass
class Outcome:
    """Results for each piece, and the failures by piece number and slots."""

    values: list[Arrays]
    failures: list[tuple[int, list[Slot], str, str]] = field(default_factory=list)

    def fail(self, number: int, rows: slice, slots: list[Slot], error: BaseException) -> None:
        """Record that these fits of a piece raised `error`."""
        for slot in slots:
            self.values[number]["status"][rows, *slot] = Status.FAILED
        reason = f"{type(error).__name__}: {error}"
        self.failures.append((number, slots, reason, "".join(traceback.format_exception(error))))


def compute(task: Task) -> Outcome:
    """Run a task. An error fails the fits that it concerns, and the others go on."""
    recipe = task.recipe
    outcome = blank_outcome(task)
    for number, piece in enumerate(task.pieces):
        step = max(1, POINTS_AT_ONCE // (piece.cell.M * len(piece.cell.model.variables)))
        for row in range(0, len(piece.replicates), step):
            _compute_rows(recipe, piece, slice(row, row + step), outcome, number)
    return outcome


def blank_outcome(task: Task) -> Outcome:
    """An outcome in which everything is pending."""
    shapes = [(len(piece.replicates), *task.recipe.shape) for piece in task.pieces]
    return Outcome(
        [
            {
                "loglik": np.full(shape[:-1], np.nan),
                "loglik_error": np.zeros(shape[:-1]),
                "log_prior": np.zeros(shape[:-1]),
                "estimate": np.full(shape, np.nan),
                "status": np.zeros(shape[:-1], np.uint8),
            }
            for shape in shapes
        ]
    )


def _compute_rows(recipe: Recipe, piece: Piece, rows: slice, outcome: Outcome, number: int) -> None:
    cell, values = piece.cell, outcome.values[number]
    replicates = np.arange(piece.replicates[rows].start, piece.replicates[rows].stop)
    try:
        series = cell.simulate(replicates)
    except Exception as error:
        outcome.fail(number, rows, piece.slots, error)
        return
    candidates = [recipe.candidates[slot].exposed(cell.generator.exposure) for slot in piece.slots]
    comparison = Comparison.of(
        candidates,
        series,
        seeds=cell.seeds("bridges", replicates),
        on_error=lambda at, error: outcome.fail(number, rows, [piece.slots[at]], error),
    )
    for slot, candidate, fits in zip(piece.slots, candidates, comparison.fits, strict=True):
        for name in ("loglik", "loglik_error", "log_prior", "status"):
            values[name][rows, *slot] = getattr(fits, name)
        columns = [recipe.parameters.index(name) for name in candidate.parameters.names]
        values["estimate"][rows, *slot][:, columns] = fits.estimate
