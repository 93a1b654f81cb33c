"""One function over many items, as a workload: here if that is quick, otherwise on Dask."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from sweeps.progress import progress_bar
from sweeps.sweep.connection import check_placement, connect
from sweeps.sweep.dispatch import Dispatcher, Job, Pool, check_workers
from sweeps.sweep.pacing import Pace
from sweeps.sweep.stopping import RunError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this, starting a cluster takes longer than it saves.
_CLUSTER_SECONDS = 8.0
# A bar for less would be gone before it could be read.
_BAR_SECONDS = 1.0


@dataclass(frozen=True)
class Placement:
    """Where to run, and whether to show progress."""

    client: Any = None
    workers: int | None = None
    scheduler: str | os.PathLike[str] | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_placement(self.client, self.workers, self.scheduler)

    @property
    def is_remote(self) -> bool:
        """Whether the workers are somebody else's."""
        return self.client is not None or self.scheduler is not None


def run_all(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    seconds: Sequence[float],
    placement: Placement,
    *,
    warm_up: Callable[[bool], None],
    lost: Callable[[Item], Result] | None = None,
) -> list[Result]:
    """`function` of each item, whose rough costs are `seconds`. Its errors are raised here.

    `warm_up(progress)` runs first, unless the workers are remote. `lost` stands in for the result
    of an item that keeps killing its worker.
    """
    total = float(sum(seconds))
    wanted = total > _CLUSTER_SECONDS if placement.workers is None else placement.workers > 1
    shown = placement.progress and len(items) > 1 and total > _BAR_SECONDS
    with ExitStack() as stack:
        client = None
        if placement.is_remote:
            client = stack.enter_context(connect(placement.client, scheduler=placement.scheduler))
            check_workers(client)
        else:
            warm_up(placement.progress)
            if wanted and len(items) > 1:
                client = stack.enter_context(connect(workers=placement.workers))
        advance = stack.enter_context(progress_bar(total, "Fitting", enabled=shown))
        if client is not None:
            work = _Items(function, items, seconds, lost)
            Dispatcher(Pool(client), Pace()).run(work, advance)
            return work.results
        results = []
        for item, cost in zip(items, seconds, strict=True):
            results.append(function(item))
            advance(cost)
        return results


class _Items:
    """The workload. A task maps positions to their items."""

    advice = "Nothing was saved; run the same command again."

    def __init__(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        seconds: Sequence[float],
        lost: Callable[[Any], Any] | None,
    ) -> None:
        self._function, self._items, self._seconds, self._lost = function, items, seconds, lost
        # Costliest first, so that the run does not end with one long task on one worker.
        self._waiting = deque(sorted(range(len(items)), key=lambda i: -seconds[i]))
        self._suspects: list[int] = []
        self.remaining = float(sum(seconds))
        self.results: list[Any] = [None] * len(items)

    def take(self, seconds: float) -> Job | None:
        if not self._suspects and not self._waiting:
            return None
        alone = bool(self._suspects)
        chosen = [self._suspects.pop() if alone else self._waiting.popleft()]
        cost = self._seconds[chosen[0]]
        while not alone and self._waiting and cost + self._seconds[self._waiting[0]] <= seconds:
            chosen.append(self._waiting.popleft())
            cost += self._seconds[chosen[-1]]
        self.remaining -= cost
        return Job(partial(_each, self._function), {i: self._items[i] for i in chosen}, cost)

    def accept(self, task: dict[int, Any], result: list[Any] | Exception) -> None:
        if isinstance(result, Exception):
            raise result
        for position, value in zip(task, result, strict=True):
            self.results[position] = value

    def give_up(self, task: dict[int, Any]) -> float:
        if len(task) > 1:  # Run them one by one, so that only the culprit is lost.
            self._suspects += task
            cost = sum(self._seconds[i] for i in task)
            self.remaining += cost
            return cost
        if self._lost is None:
            raise RunError("Every worker that ran one of the fits died; it may need more memory.")
        self.accept(task, [self._lost(item) for item in task.values()])
        return 0.0


def _each(function: Callable[[Any], Any], task: dict[int, Any]) -> list[Any] | Exception:
    try:
        return [function(item) for item in task.values()]
    except Exception as error:
        return error
