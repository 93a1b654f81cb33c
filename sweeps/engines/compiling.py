"""Compile the kernels that a piece of work needs ahead of it, on all cores.

numba compiles in one thread, so each chain of parts gets a process, which leaves its code in the
cache. This only saves time: whatever is still missing afterwards is compiled on first use.
"""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil

from sweeps.core.candidate import Candidate
from sweeps.core.data import Data
from sweeps.engines.registry import candidate_of
from sweeps.engines.simulation import simulate_batch
from sweeps.engines.stationary import stationary_density
from sweeps.models import BUILTIN, Model
from sweeps.processes import collect_less, same_imports

COMPILING = "Compiling the kernels for this machine. That takes about a minute, and only once."
_POLL_INTERVAL = 0.1

# All models share their kernels, so one with closed forms and one without stand in for them.
_CLOSED, _NUMERICAL = BUILTIN["OU"], BUILTIN["EN"]
_PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
_SERIES = Data.of([1.0, 2.0, 4.0, 3.0, 5.0, 4.0], gaps=np.ones(5))


def _fit() -> None:
    candidate = candidate_of(_NUMERICAL, likelihood="path_integral")
    candidate.fit(_SERIES)
    candidate.tau(_NUMERICAL.check_params(_PARAMS)[None])


def _fit_under_error() -> None:
    candidate_of(_CLOSED, "normal").fit(_SERIES)


def _density(kind: str, model: Model) -> None:
    from kernels.densities import density_for

    density_for(kind, model.kernel_form())


def _lattice_filter() -> None:
    from kernels.observation.filters import filter_for

    filter_for(False)


def _simulate(model: Model) -> None:
    for x0 in (None, _PARAMS["mu"]):
        simulate_batch(model, _PARAMS, _SERIES.gaps, [0], x0=x0)


def _linear() -> None:
    fitted = candidate_of(_CLOSED, exposure=0.5)
    theta = fitted.fit(_SERIES).finite_estimate
    fitted.tau(theta)
    fitted.bind(_SERIES).states(theta[0])
    fitted.simulate(theta[0], _SERIES, np.zeros(1, np.uint64), None)


class Part(NamedTuple):
    """A small use of some kernels, and about how long it compiles after those before it."""

    use: Callable[[], object]
    seconds: float


# The parts of a chain share much code, which their process compiles once. Longest chain first.
_CHAINS = (
    {
        "fit": Part(_fit, 30),
        "fit-under-error": Part(_fit_under_error, 8),
        "stationary-density": Part(partial(stationary_density, _NUMERICAL, _PARAMS, 2.0), 2),
    },
    {"linear": Part(_linear, 38)},
    {
        "exact-numerical": Part(partial(_density, "exact", _NUMERICAL), 15),
        "lattice-filter": Part(_lattice_filter, 20),
    },
    {"simulate-numerical": Part(partial(_simulate, _NUMERICAL), 15)},
    {"bridge": Part(partial(_density, "bridge", _NUMERICAL), 10)},
    {
        "exact-closed": Part(partial(_density, "exact", _CLOSED), 3),
        "simulate-closed": Part(partial(_simulate, _CLOSED), 2),
    },
)
PARTS = {name: part for chain in _CHAINS for name, part in chain.items()}
_attempted: set[str] = set()


def parts_for(fitted: Iterable[Candidate], simulated: Iterable[Candidate] = ()) -> set[str]:
    """What it takes to fit some candidates, and to simulate others."""
    uses = [*((each, False) for each in fitted), *((each, True) for each in simulated)]
    return {name for each, how in uses for name in each.engine.kernels(each, how)}


def warm_up(names: Iterable[str], *, progress: bool = True) -> None:
    """Compile those of these parts that the cache lacks."""
    with compiling(names, progress=progress) as finish:
        finish()


@contextmanager
def compiling(names: Iterable[str], *, progress: bool = True) -> Iterator[Callable[[], None]]:
    """Begin to `warm_up`. Yields a function that waits for the end; leaving without it gives up."""
    from kernels.cache import cache_directory, recall

    wanted = set(names) - _attempted if cache_directory() else set()
    missing = {name for name in wanted if not recall(_marker(name))}
    _attempted.update(wanted - missing)
    chains = [_Chain(own) for chain in _CHAINS if (own := [n for n in chain if n in missing])]

    def finish() -> None:
        if chains:
            _wait(chains, progress)
        _attempted.update(missing)  # Where the disk is full, another attempt would gain nothing.

    try:
        if chains and progress:
            print(COMPILING, file=sys.stderr, flush=True)
        if chains:
            _keep_cores_busy(chains)
        yield finish
    finally:
        for chain in chains:
            chain.stop()


class _Chain:
    """The process that compiles some parts."""

    def __init__(self, names: list[str]) -> None:
        self.names, self.seconds = names, sum(PARTS[name].seconds for name in names)
        self.has_begun, self._used = False, 0.0
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self.has_begun = True
        command, quiet = [sys.executable, "-m", __name__, *self.names], subprocess.DEVNULL
        with suppress(OSError):
            self._process = subprocess.Popen(
                command, env=os.environ | same_imports(), stdin=quiet, stdout=quiet, stderr=quiet
            )

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def seconds_done(self) -> float:
        """An estimate from the processor time, which nears `seconds` but never passes it."""
        if self._process is None or not self.is_running:
            return self.seconds if self.has_begun else 0.0
        with suppress(psutil.Error):
            self._used = psutil.Process(self._process.pid).cpu_times().user
        return self.seconds * math.tanh(self._used / self.seconds)


def _keep_cores_busy(chains: list[_Chain]) -> bool:
    """Start chains on the idle cores. False once all have ended."""
    from dask.system import CPU_COUNT

    for chain in chains:
        if not chain.has_begun and sum(each.is_running for each in chains) < CPU_COUNT:
            chain.start()
    return any(not chain.has_begun or chain.is_running for chain in chains)


def _wait(chains: list[_Chain], progress: bool) -> None:
    from sweeps.progress import progress_bar

    shown, total = 0.0, sum(chain.seconds for chain in chains)
    with progress_bar(total, "Compiling", enabled=progress, time_left=False) as advance:
        while _keep_cores_busy(chains):
            time.sleep(_POLL_INTERVAL)
            done = sum(chain.seconds_done for chain in chains)
            advance(done - shown)
            shown = done


def _marker(name: str) -> str:
    return f"compiled-{name}"


def _compile_here(names: Iterable[str]) -> None:
    from kernels.cache import keep

    collect_less()
    for name in names:
        PARTS[name].use()
        keep(_marker(name), True)


if __name__ == "__main__":
    _compile_here(sys.argv[1:])
