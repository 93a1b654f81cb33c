from sweeps.engines.compiling import PARTS, warm_up


def pytest_configure(config):
    """Compile once and on all cores, before any test or process that a test starts has to."""
    if not hasattr(config, "workerinput") and not config.option.collectonly:
        warm_up(PARTS)
