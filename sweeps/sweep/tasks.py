"""What a worker does: simulate series, fit them, and return arrays. It touches no file."""

import traceback
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.status import Status
from sweeps.core.error_laws import Observation
from sweeps.core.likelihoods import Likelihood
from sweeps.estimate import batch
from sweeps.estimate.candidates import Candidate
from sweeps.models import Model

POINTS_AT_ONCE = 2**20

Slot = tuple[int, int]  # A likelihood and a candidate, by their positions in the cube.
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Fit:
    """One way to fit a series. `columns` places the model's parameters in the cube."""

    candidate: Candidate
    likelihood: Likelihood
    columns: list[int]


@dataclass(frozen=True)
class Recipe:
    """What all tasks of a sweep share. `shape` counts likelihoods, candidates and parameters."""

    initial: str
    fits: dict[Slot, Fit]
    shape: tuple[int, int, int]


@dataclass(frozen=True)
class Cell:
    """A point of the grid, with all that decides its series. `time_unit` turns `dt` into time."""

    index: tuple[int, ...]
    model: Model
    params: dict[str, float]
    dt: float
    time_unit: float
    M: int
    seed: int
    pattern: list[float]
    x0: float | None
    sigma: float
    observation: Observation

    @property
    def gaps(self) -> NDArray[np.float64]:
        return self.dt * self.time_unit * np.resize(self.pattern, self.M - 1)

    def seeds(self, purpose: str, replicates: NDArray[np.int64]) -> NDArray[np.uint64]:
        """From values, never positions, so they stay however the grid grows or is batched."""
        identity = (self.seed, self.model.name, sorted(self.params.items()), self.dt, self.M)
        return batch.derive_seeds(purpose, *identity, replicates=replicates)

    def simulate(self, replicates: NDArray[np.int64]) -> NDArray[np.float64]:
        """The series that are fitted, for tasks and `series_of` alike.

        The error has no part in the seeds, so every level of it is added to the same series.
        """
        seeds = self.seeds("series", replicates)
        hidden = batch.simulate_batch(self.model, self.params, self.gaps, seeds, x0=self.x0)
        return batch.observe_batch(self.observation, self.sigma, hidden, seeds)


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
        step = max(1, POINTS_AT_ONCE // piece.cell.M)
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
    gaps, seeds = cell.gaps, cell.seeds("bridges", replicates)
    for slot in piece.slots:
        fit, depth = recipe.fits[slot], cell.observation.depth
        law = fit.candidate.law
        try:
            fits = batch.fit_batch(
                fit.candidate.model,
                series if law.counts else series / np.asarray(depth),
                gaps,
                fit.likelihood,
                initial=recipe.initial,
                fixed=fit.candidate.fixed,
                priors=fit.candidate.priors,
                seeds=seeds,
                observation=Observation(law, depth),
            )
        except Exception as error:
            outcome.fail(number, rows, [slot], error)
            continue
        for name in ("loglik", "loglik_error", "log_prior", "status"):
            values[name][rows, *slot] = getattr(fits, name)
        values["estimate"][rows, *slot][:, fit.columns] = fits.estimate
