"""The driver's loop: keep the workers fed, and hand back what they return.

Sweeps (`filling.py`) and the fits of measured series (`mapping.py`) are both a `Workload`.
"""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from distributed import Client, Future, KilledWorker
from distributed.protocol.pickle import dumps

from sweeps.errors import InputError
from sweeps.sweep.arrivals import Arrivals
from sweeps.sweep.code_version import code_version, refuse_other_code
from sweeps.sweep.pacing import Pace
from sweeps.sweep.stopping import RunError

LONGEST_WAIT = 0.2
CENSUS_INTERVAL = 2.0
PATIENCE = 20.0

log = logging.getLogger("sweeps")


class Job(NamedTuple):
    """A worker runs `function(task)`, which is estimated to take `seconds`."""

    function: Callable[[Any], Any]
    task: Any
    seconds: float


class Workload(Protocol):
    """Work that can be cut into jobs. `advice` ends the message of an error that stops it."""

    advice: str

    @property
    def remaining(self) -> float:
        """The estimated seconds of what has not been taken."""

    def take(self, seconds: float) -> Job | None:
        """The next job, of about this cost; None if there is none."""

    def accept(self, task: Any, result: Any) -> None:
        """Keep what a job returned."""

    def give_up(self, task: Any) -> float:
        """Deal with a task that kills every worker. Returns the seconds put back to be taken."""


class _Finished(NamedTuple):
    result: Any
    seconds: float


def _perform(job: Job, code: str) -> _Finished:
    refuse_other_code(code, [code_version()])
    began = time.perf_counter()
    return _Finished(job.function(job.task), time.perf_counter() - began)


@dataclass(frozen=True)
class Pool:
    """Workers. `threads` is what it may grow to; `check` raises if it never will have any."""

    client: Client
    threads: int = 0
    check: Callable[[], None] = lambda: None


def _sealed(call: Callable[[], Any]) -> tuple[Callable[[bytes], Any], bytes]:
    """A function and its argument that any worker can unpickle, even one without this package.

    It then reports an import error. With orders that it cannot read, it would exit in silence.
    """
    return lambda orders: pickle.loads(orders)(), dumps(call)


def check_workers(client: Client) -> None:
    """Refuse workers with other code. Those that join later are checked by their first task."""
    if not client.nthreads():
        return
    try:
        found = client.run(*_sealed(code_version), on_error="return").values()
    except OSError:  # A worker that is going away says nothing about the others.
        return
    refuse_other_code(
        code_version(),
        (str(each) for each in found if not isinstance(each, OSError)),
    )


class Dispatcher:
    """Runs workloads on a pool."""

    def __init__(self, pool: Pool, pace: Pace) -> None:
        self.pool, self.pace = pool, pace
        self._code = code_version()
        self._submitted = 0
        self._arrivals = Arrivals(pool.client)
        self._under_way: dict[Future, tuple[Job, bool]] = {}
        self._next_census = 0.0
        self._complain_at = time.monotonic() + PATIENCE

    def run(
        self,
        work: Workload,
        advance: Callable[[float], None],
        proceed: Callable[[], bool] = lambda: True,
    ) -> None:
        """Compute `work`, for as long as `proceed`, which is called a few times a second."""
        try:
            while proceed():
                self._take_census(work)
                self._feed(work)
                if not self._under_way:
                    return
                self._collect(work, advance)
        finally:
            self._withdraw()

    def _take_census(self, work: Workload) -> None:
        now = time.monotonic()
        if now < self._next_census:
            return
        self._next_census = now + CENSUS_INTERVAL
        self.pool.check()
        with _scheduler_errors_explained(work):
            threads = sum(self.pool.client.nthreads().values())
        self.pace.threads = max(threads, self.pool.threads)
        if threads:
            self._complain_at = now + PATIENCE
        elif now > self._complain_at:
            log.warning("Waiting for workers.")
            self._complain_at = np.inf

    def _feed(self, work: Workload) -> None:
        while len(self._under_way) < self.pace.window and (
            job := work.take(self.pace.next_size(work.remaining))
        ):
            self._submit(work, job, second_try=False)

    def _submit(self, work: Workload, job: Job, second_try: bool) -> None:
        self._submitted += 1
        key, priority = f"sweep-{uuid.uuid4().hex}", -self._submitted
        orders = _sealed(partial(_perform, job, self._code))
        with _scheduler_errors_explained(work):
            future = self.pool.client.submit(*orders, key=key, priority=priority)
        self._under_way[future] = job, second_try
        self._arrivals.add(future)

    def _collect(self, work: Workload, advance: Callable[[float], None]) -> None:
        arrived = self._arrivals.take(LONGEST_WAIT)
        # Results first, since an error among the others may end the run.
        for future, reply in sorted(arrived, key=lambda it: not isinstance(it[1], _Finished)):
            job, second_try = self._under_way.pop(future)
            future.release()
            if isinstance(reply, _Finished):
                self.pace.observe(job.seconds, reply.seconds)
                work.accept(job.task, reply.result)
                advance(job.seconds)
            elif not isinstance(reply, KilledWorker):
                raise _explained(reply, work) from reply
            elif second_try:
                advance(job.seconds - work.give_up(job.task))
            else:
                # Dask gives up at the fourth death, which on a busy cluster can be bad luck.
                self._submit(work, job, second_try=True)

    def _withdraw(self) -> None:
        """Leave nothing of this run on a cluster that outlives it."""
        for future in self._under_way:
            future.release()
        self._under_way.clear()


@contextmanager
def _scheduler_errors_explained(work: Workload) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(f"The scheduler is out of reach ({error}). {work.advice}") from error


def _explained(error: BaseException, work: Workload) -> Exception:
    """A job catches its own errors, so this one comes from the machinery around it."""
    if isinstance(error, InputError):
        return InputError(f"{error} {work.advice}")
    return RunError(
        f"The cluster could not run a task ({type(error).__name__}: {error}). Check that its "
        f"scheduler is up, and that its workers have this version of sde-sweeps. {work.advice}"
    )
