"""What the template of the workers does before it is forked. It must start no thread."""

from importlib import import_module

from sweeps.processes import collect_less

_MODULES = (
    "sweeps.sweep.dispatch",
    "sweeps.sweep.tasks",
    "kernels.fitting.batch",
    "kernels.simulation.closed_form",
    "kernels.simulation.stepping",
    "kernels.simulation.tables",
)

collect_less()
for _name in _MODULES:
    import_module(_name)
# numba imports most of itself only when it first loads a function.
import_module("numba.core.registry").cpu_target.target_context.refresh()
