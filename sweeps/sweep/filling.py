"""A sweep as a workload: its backlog goes out as jobs, and their outcomes go to the writer."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from kernels.status import Status
from sweeps.dimensions import EXPOSURE, spelled
from sweeps.store.failures import failure_log, record_failures
from sweeps.store.writer import Patch, Writer
from sweeps.sweep import tasks
from sweeps.sweep.backlog import Backlog
from sweeps.sweep.dispatch import Dispatcher, Job
from sweeps.sweep.pacing import MOST_FITS_PER_TASK
from sweeps.sweep.stopping import RESUME, signals_deferred

MOST_REASONS_SHOWN = 10

log = logging.getLogger("sweeps")


class Filler:
    """Computes the backlogs of one run, and writes them to its cube."""

    advice = RESUME
    _backlog: Backlog

    def __init__(self, dispatcher: Dispatcher, writer: Writer) -> None:
        self.dispatcher, self.writer = dispatcher, writer
        self._failed = 0
        self._reasons: set[str] = set()

    def run(self, backlog: Backlog, advance: Callable[[float], None]) -> int:
        """Compute `backlog`, and count the fits that failed. What arrives is always written."""
        self._backlog, self._failed = backlog, 0
        with signals_deferred() as signals:

            def proceed() -> bool:
                self.writer.flush_if_due(self.dispatcher.pace.buffer_bytes)
                return not signals

            try:
                self.dispatcher.run(self, advance, proceed)
            finally:
                self.writer.flush()
        return self._failed

    @property
    def remaining(self) -> float:
        return self._backlog.seconds

    def take(self, seconds: float) -> Job | None:
        task = self._backlog.take(seconds, MOST_FITS_PER_TASK)
        return None if task is None else Job(tasks.compute, task, task.seconds)

    def accept(self, task: tasks.Task, outcome: tasks.Outcome) -> None:
        for piece, values in zip(task.pieces, outcome.values, strict=True):
            self.writer.add([Patch(piece.cell.index, piece.replicates.start, values)])
            self._failed += int(np.count_nonzero(values["status"] == Status.FAILED))
        if outcome.failures:
            self._report(task, outcome)

    def give_up(self, task: tasks.Task) -> float:
        outcome = tasks.blank_outcome(task)
        cause = RuntimeError("every worker that ran this task died; it may need more memory")
        for number, piece in enumerate(task.pieces):
            outcome.fail(number, slice(None), piece.slots, cause)
        self.accept(task, outcome)
        return 0.0

    def _report(self, task: tasks.Task, outcome: tasks.Outcome) -> None:
        store, axes = self.writer.cube.path, self.writer.cube.layout.axes
        records = []
        for number, slots, reason, trace in outcome.failures:
            cell, replicates = task.pieces[number].cell, task.pieces[number].replicates
            fits = [f"{axes['candidate'][b]} by {axes['likelihood'][a]}" for a, b in slots]
            record = {
                "time": datetime.now(UTC).isoformat(timespec="seconds"),
                "model": cell.model.name,
                "params": cell.params,
                "dt": cell.dt,
                "M": cell.M,
                EXPOSURE: spelled(EXPOSURE, cell.generator.exposure),
                "replicates": [replicates.start, replicates.stop],
                "fits": fits,
                "reason": reason,
            }
            if reason not in self._reasons and len(self._reasons) < MOST_REASONS_SHOWN:
                self._reasons.add(reason)
                record["traceback"] = trace
                log.warning(
                    "Failed: %s on %s series at dt=%g, M=%d: %s (details in %s)",
                    *(", ".join(fits), cell.model.name, cell.dt, cell.M, reason),
                    failure_log(store),
                )
            records.append(record)
        record_failures(store, records)
