"""Compiling ahead. Each case is a process of its own, which has loaded no kernel yet."""

from sweeps.engines.compiling import COMPILING
from tests.sweeps.sweep.support import command, environment

COLD = """
from kernels.densities import _compiled, closed_form_density
from sweeps.engines.compiling import warm_up

warm_up(["exact-closed"])
print(_compiled(closed_form_density).cache_hits)
"""

COVERAGE = """
from pathlib import Path
from kernels.cache import CompiledCache
from sweeps.config import load
from sweeps.sweep import tasks
from sweeps.sweep.backlog import Backlog
from sweeps.sweep.grid import Grid
from sweeps.engines.compiling import PARTS, parts_for

asked, load_overload = [], CompiledCache.load_overload
CompiledCache.load_overload = lambda self, *rest: (
    asked.append(self._function.__name__) or load_overload(self, *rest)
)
params = {"mu": 2, "k": 1, "D": 0.2}
for model, M, more in [
    ("DE", 30, {"likelihoods": ["path_integral"]}),
    ("DE", 30, {}),
    ("EN", 3000, {}),
    ("EN", 30, {"likelihoods": ["bridge"]}),
    ("OU", 30, {"observation": "normal", "params": params | {"sigma_obs": 0.1}}),
    ("EN", 30, {"observation": "lognormal", "params": params | {"sigma_obs": 0.1}}),
]:
    grid = {"model": [model], "dt": [0.5], "M": [M], "replicates": 20 if M > 30 else 2}
    sweep = load({"params": params, "grid": grid, "candidates": [model]} | more)
    for name in parts_for(sweep.fitted.values(), sweep.simulated.values()):
        PARTS[name].use()
    assert asked
    before = len(asked)
    grid = Grid(sweep, Path("unwritten"))
    outcome = tasks.compute(Backlog(grid, grid.wanted, grid.replicates, []).take(1e9, 1e9))
    assert not outcome.failures, outcome.failures
    assert not asked[before:], f"no part compiles {asked[before:]}"
"""


def test_the_first_use_is_announced_and_compiled_by_another_process(tmp_path):
    env = environment(NUMBA_CACHE_DIR=str(tmp_path))
    first, second = (command("-c", COLD, module=None, env=env) for _ in range(2))
    assert (first.stdout, first.stderr.splitlines()[0]) == ("1\n", COMPILING)
    assert (second.stdout, second.stderr) == ("1\n", "")


def test_the_parts_hold_every_kernel_that_a_sweep_then_needs():
    result = command("-c", COVERAGE, module=None)
    assert result.returncode == 0, result.stderr
