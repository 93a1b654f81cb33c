"""Fetching the results of Dask's futures as they finish."""

import asyncio
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future

# While the driver waits for a slow disk, further results stay on their workers.
MOST_WAITING = 128
_PAUSE = 0.05


class Arrivals:
    """Each future that is added arrives once, with its result or with its error.

    Dask's `as_completed(with_results=True)` never yields a future whose result is lost with its
    worker and whose task then fails, so a run would wait for ever.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._arrived: SimpleQueue[tuple[Future, Any]] = SimpleQueue()
        self._fetching = 0

    def add(self, future: Future) -> None:
        """Fetch its result in the background."""
        self._client.loop.add_callback(self._fetch, future)  # type: ignore[union-attr]

    def take(self, timeout: float) -> list[tuple[Future, Any]]:
        """All that has arrived, after waiting at most `timeout` seconds for the first."""
        arrived = []
        with suppress(Empty):
            arrived.append(self._arrived.get(timeout=timeout))
            while True:
                arrived.append(self._arrived.get_nowait())
        return arrived

    async def _fetch(self, future: Future) -> None:
        try:
            await future.exception(asynchronous=True)  # Waits for the task's end.
            while future.status == "finished" and self._is_full:
                await asyncio.sleep(_PAUSE)
            result = await self._gather(future)
        except (Exception, asyncio.CancelledError) as error:
            result = error
        self._arrived.put((future, result))

    @property
    def _is_full(self) -> bool:
        return self._fetching + self._arrived.qsize() >= MOST_WAITING

    async def _gather(self, future: Future) -> Any:
        self._fetching += 1
        try:
            return await self._client.gather(future, asynchronous=True)
        finally:
            self._fetching -= 1
