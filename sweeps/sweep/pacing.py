"""How large tasks are, and how many are under way. Neither has any effect on the results."""

import math
from collections import deque
from statistics import median

TASKS_PER_THREAD = 2
SHORTEST_TASK = 0.05
USUAL_TASK = 2.0
# Tasks lengthen on a large cluster, so that the scheduler sees no more than this many a second.
MOST_TASKS_PER_SECOND = 50
# This bounds the size of a result, and so the driver's memory.
MOST_FITS_PER_TASK = 2**16
# The more threads, the more chunks are being filled at once, and the more a flush rewrites.
SMALLEST_BUFFER, BUFFER_PER_THREAD, LARGEST_BUFFER = 2**24, 2**18, 2**28


class Pace:
    """Sizes tasks from the number of threads and from how long earlier tasks really took."""

    def __init__(self, task_seconds: float | None = None, threads: int = 1) -> None:
        self.threads = threads
        self._task_seconds = task_seconds
        self._ratios: deque[float] = deque([1.0], maxlen=15)

    @property
    def window(self) -> int:
        """The number of tasks to keep submitted."""
        return TASKS_PER_THREAD * max(self.threads, 1) + 1

    @property
    def buffer_bytes(self) -> int:
        """How much may wait to be written."""
        return min(max(BUFFER_PER_THREAD * self.threads, SMALLEST_BUFFER), LARGEST_BUFFER)

    def observe(self, estimated: float, measured: float) -> None:
        """Learn from a finished task. The median ignores one that had to compile first."""
        self._ratios.append(min(max(measured / estimated, 0.01), 1000))

    def next_size(self, remaining: float) -> float:
        """The next task's cost, in the planner's seconds. Towards the end, tasks shrink."""
        slowdown = median(self._ratios)
        longest = self._task_seconds or max(USUAL_TASK, self.threads / MOST_TASKS_PER_SECOND)
        share = remaining * slowdown / (2 * self.window)
        return min(longest, max(share, SHORTEST_TASK)) / slowdown

    def count_tasks(self, seconds: float, fits: int) -> int:
        """About how many tasks this much work is cut into."""
        tasks, left = 0, seconds
        while fits and left > 0:
            size = min(self.next_size(left), seconds * MOST_FITS_PER_TASK / fits)
            alike = max(1, math.floor(left / size) - 2 * self.window)
            tasks, left = tasks + alike, left - alike * size
        return min(tasks, fits)
