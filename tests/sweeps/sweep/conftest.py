import pytest

import sweeps
from sweeps.config import load
from sweeps.sweep import connect
from sweeps.sweep.driver import Options, execute
from tests.sweeps.sweep.support import small, write_toml


@pytest.fixture(scope="session")
def client():
    """One worker process, shared by the tests that leave it unharmed."""
    with connect(workers=1) as client:
        yield client


@pytest.fixture(scope="session")
def fresh(client, tmp_path_factory):
    """The cube of an undisturbed run in a new store."""

    def run(config):
        store = tmp_path_factory.mktemp("fresh") / "cube.zarr"
        return sweeps.run(config, store=store, client=client, progress=False).load()

    return run


@pytest.fixture(scope="session")
def undisturbed(fresh):
    return fresh(small())


@pytest.fixture
def store(tmp_path):
    return tmp_path / "cube.zarr"


@pytest.fixture
def config_file(tmp_path):
    return write_toml(tmp_path / "sweep.toml", small())


@pytest.fixture
def compute(client, store):
    """Run a config on `store`; gives the number of fits that this computed."""

    def run(config, store=store, **options):
        return execute(load(config), store, Options(client, progress=False, **options)).computed

    return run
