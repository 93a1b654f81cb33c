from sweeps.inference.compiling import warm_up
from sweeps.inference.likelihoods import KINDS
from sweeps.models import BUILTIN


def pytest_configure(config):
    """Compile once, before any test or process that a test starts has to."""
    if not hasattr(config, "workerinput") and not config.option.collectonly:
        warm_up(BUILTIN.values(), KINDS)
