import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps.sweep import connect
from tests.planted import planted_cube

REPLICATES = 60_000
SMALL = planted_cube(dt=np.geomspace(0.01, 1, 12), M=[10, 20], replicates=1)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """A store that takes 190 MB in memory, with each cell's replicates split over two chunks."""
    cube = SMALL[["tau", "truth"]].assign_coords(SMALL.drop_vars("replicate").coords)
    for name in ("status", "loglik", "estimate"):
        sizes = dict(SMALL[name].sizes) | {"replicate": REPLICATES}
        chunks = sizes | {"model": 1, "dt": 1, "M": 1, "replicate": REPLICATES // 2}
        values = da.ones(
            list(sizes.values()), chunks=list(chunks.values()), dtype=SMALL[name].dtype
        )
        cube[name] = SMALL[name].dims, values
    path = tmp_path_factory.mktemp("large") / "cube.zarr"
    cube.to_zarr(path, zarr_format=2)
    return path


@pytest.mark.parametrize("analysis", [sweeps.distinguishability, sweeps.estimation_error])
def test_memory_stays_far_below_the_size_of_the_cube(store, analysis):
    cube = xr.open_zarr(store)
    analysis(SMALL)
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=1):
            result = analysis(cube)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (result.used == REPLICATES).all()
    assert peak < cube.nbytes / 5
    assert cube.status.chunks and not result.chunks


@pytest.mark.slow
def test_a_client_gives_the_same_result(store):
    cube = xr.open_zarr(store).isel(dt=[0])
    with connect(workers=1) as client:
        remote = sweeps.distinguishability(cube, client=client)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0
    xr.testing.assert_identical(remote, sweeps.distinguishability(cube))
