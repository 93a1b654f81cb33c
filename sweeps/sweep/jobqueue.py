"""Workers as batch jobs, through dask-jobqueue."""

import asyncio
import getpass
import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from distributed import Adaptive, Client, Status

from sweeps.config.schema import Cluster
from sweeps.errors import InputError
from sweeps.sweep.dispatch import Pool
from sweeps.sweep.jobs import cluster_class, job_class, job_options, scheduler_options
from sweeps.sweep.stopping import RESUME, RunError

ROLL_CALL_INTERVAL = 20.0
MOST_FALSE_STARTS = 3
IDLE_SECONDS = 60
# A queue that has taken our jobs before may only be restarting, so it is asked a few times more.
REFUSAL_PATIENCE = 2.5 * ROLL_CALL_INTERVAL
# Slurm's reasons for holding a job that it has accepted: those that need no word, and those that
# no waiting cures.
USUAL_WAIT = re.compile(r"None|Priority|Resources|Prolog|BeginTime|Cleaning")
HOPELESS_WAIT = re.compile(
    r"Partition(Config|TimeLimit)|Invalid\w+|\w+NotAllowed|BadConstraints|\w+PerJob\w*"
)

log = logging.getLogger("sweeps")


@contextmanager
def batch_pool(cluster: Cluster) -> Iterator[Pool]:
    """Start a scheduler, and jobs as there is work for them. They are cancelled on exit."""
    news = _News()

    class Job(job_class(cluster)):  # type: ignore[misc]
        async def start(self) -> None:
            try:
                await super().start()
                news.refused_since = None
            except (RuntimeError, ValueError, OSError) as error:
                # Raised, this would only be logged, and the run would wait for ever.
                output = str(error).rpartition("stdout:")[2].replace("stderr:", "")
                news.refusal = " ".join(output.split()).rstrip(".")
                news.refused_since = news.refused_since or time.monotonic()
                self.status = Status.running

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # Dask asserts this at the end; jobqueue leaves it out.

    options = job_options(cluster) | {"scheduler_options": scheduler_options(cluster)}
    try:
        jobs = cluster_class(cluster)(job_cls=Job, **options)
    except (RuntimeError, ValueError, OSError) as error:
        reason = error.__cause__ or error
        raise InputError(f"cluster: the scheduler cannot start: {reason}") from None
    with jobs, Client(jobs, set_as_default=False) as client:
        jobs.adapt(
            Adaptive=_Keeper,
            news=news,
            minimum_jobs=cluster.min_jobs,
            maximum_jobs=cluster.max_jobs,
            interval="1s",
            target_duration="1s",
            wait_count=IDLE_SECONDS,
        )

        def check() -> None:
            news.judge(has_jobs=any(job.job_id for job in list(jobs.workers.values())))

        yield Pool(client, cluster.cores * cluster.max_jobs, check)


@dataclass
class _News:
    """What the queue has said about our jobs. `waits` are its reasons for holding them."""

    refusal: str = ""
    refused_since: float | None = None
    waits: list[str] = field(default_factory=list)
    false_starts: int = 0
    had_workers: bool = False
    has_workers: bool = False
    told: set[str] = field(default_factory=set)

    def judge(self, has_jobs: bool) -> None:
        """Raise if no worker will come; otherwise pass on, once, whatever is unusual."""
        since, waits = self.refused_since, self.waits
        if since is not None:
            lasts = not self.had_workers or time.monotonic() - since > REFUSAL_PATIENCE
            if lasts and not has_jobs:
                raise RunError(
                    f"The queue refused the job: {self.refusal}. Correct [cluster]. {RESUME}"
                )
            self._tell(f"The queue refused a job, which will be submitted again: {self.refusal}.")
        if waits and not self.has_workers and all(map(HOPELESS_WAIT.fullmatch, waits)):
            raise RunError(
                f"Slurm accepted the job but will never start it, for the reason {waits[0]}. "
                f"Check the cores, memory, walltime, queue and account of [cluster]. {RESUME}"
            )
        if self.false_starts >= MOST_FALSE_STARTS and not self.had_workers:
            raise RunError(
                f"{self.false_starts} jobs ended before their worker connected. Read their "
                f"output, and check cluster.python, prologue and interface. {RESUME}"
            )
        for wait in waits:
            if not USUAL_WAIT.fullmatch(wait):
                self._tell(f"Slurm is holding a job, for the reason {wait}.")

    def _tell(self, text: str) -> None:
        if text not in self.told:
            self.told.add(text)
            log.warning("%s", text)


class _Keeper(Adaptive):
    """Also replaces jobs that were refused or ended unseen, which Dask waits for for ever."""

    cluster: Any
    _next_roll_call = 0.0

    def __init__(self, *args: Any, news: _News, **options: Any) -> None:
        self._news = news
        super().__init__(*args, **options)

    async def adapt(self) -> None:
        self._news.has_workers = bool(self.observed)
        self._news.had_workers |= self._news.has_workers
        if time.monotonic() > self._next_roll_call:
            self._next_roll_call = time.monotonic() + ROLL_CALL_INTERVAL
            await self._roll_call()
        await super().adapt()

    async def _roll_call(self) -> None:
        jobs = self.cluster.workers
        absent = {name: job for name, job in jobs.items() if name not in self.observed}
        lost = [name for name, job in absent.items() if job.job_id is None]
        slurm = {
            name: job.job_id
            for name, job in absent.items()
            if job.config_name == "slurm" and job.job_id is not None
        }
        waits = []
        if slurm and (queued := await _slurm_queue()) is not None:
            ended = [name for name, number in slurm.items() if number not in queued]
            waits = [queued[number] for number in slurm.values() if number in queued]
            self._news.false_starts += len(ended)
            lost += ended
        self._news.waits = waits
        if lost:
            await self.cluster.scale_down(lost)


async def _slurm_queue() -> dict[str, str] | None:
    """The user's jobs, each with the reason for its state."""
    arguments = ("--noheader", "--all", "--format=%i %r", f"--user={getpass.getuser()}")
    pipe = asyncio.subprocess.PIPE
    try:
        squeue = await asyncio.create_subprocess_exec(
            "squeue", *arguments, stdout=pipe, stderr=pipe
        )
    except OSError:
        return None
    output, _ = await squeue.communicate()
    rows = (line.strip().partition(" ") for line in output.decode().splitlines())
    return None if squeue.returncode else {number: reason for number, _, reason in rows}
