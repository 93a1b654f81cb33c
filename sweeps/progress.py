"""Progress: a live bar on a terminal or in a notebook, an occasional line in a log."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from importlib import import_module

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    Task,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

LOG_INTERVAL = 30.0
NOTEBOOK_INTERVAL = 0.5
SPEED_WINDOW = 600.0
SLOW = 3.0


@contextmanager
def notice_if_slow(text: str, *, enabled: bool = True) -> Iterator[None]:
    """Explain a wait that has no bar, once it has lasted a few seconds."""
    timer = threading.Timer(SLOW, print, [text], {"file": sys.stderr, "flush": True})
    if enabled:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def progress_bar(
    total: float, description: str, *, enabled: bool = True, time_left: bool = True
) -> Iterator[Callable[[float], None]]:
    """Show progress towards `total`. Yields `advance(amount)`."""
    forecast = (TextColumn("elapsed,"), TimeRemainingColumn(), TextColumn("left"))
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        *(forecast if time_left else ()),
        console=console,
        refresh_per_second=2,
        speed_estimate_period=SPEED_WINDOW,
        redirect_stdout=False,
        disable=not enabled or console.is_jupyter or not console.is_terminal,
    )
    task_id = bar.add_task(description, total=total, time_left=time_left)
    task = bar.tasks[0]
    if not bar.disable:
        with bar:
            yield partial(bar.advance, task_id)
            bar.update(task_id, completed=total)  # Summed amounts can fall short by rounding.
        return
    in_notebook = enabled and console.is_jupyter
    show = _notebook_bar(task) if in_notebook else partial(_log_line, task)
    interval = NOTEBOOK_INTERVAL if in_notebook else LOG_INTERVAL
    shown = time.monotonic()

    def advance(amount: float = 1) -> None:
        nonlocal shown
        bar.advance(task_id, amount)
        if enabled and time.monotonic() - shown > interval:
            shown = time.monotonic()
            show()

    yield advance
    if in_notebook:
        bar.update(task_id, completed=total)
        show()


def _notebook_bar(task: Task) -> Callable[[], None]:
    """Show a bar, and return what redraws it. rich's own shows nothing without ipywidgets."""
    display = import_module("IPython.display").display

    def picture() -> dict[str, str]:
        bar = f'<progress max="100" value="{task.percentage:.1f}"></progress>'
        return {"text/plain": _words(task), "text/html": f"{bar} {html.escape(_words(task))}"}

    handle = display(picture(), raw=True, display_id=True)
    return lambda: handle.update(picture(), raw=True)


def _log_line(task: Task) -> None:
    print(_words(task), file=sys.stderr, flush=True)


def _words(task: Task) -> str:
    seconds = task.time_remaining if task.fields["time_left"] and not task.finished else None
    left = "" if seconds is None else f", {timedelta(seconds=round(seconds))} left"
    return f"{task.description}: {task.percentage:.0f}%{left}"
