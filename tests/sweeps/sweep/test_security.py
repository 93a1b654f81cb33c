"""Dask's TLS settings, on loopback."""

import dask
import pytest

import sweeps
from sweeps.sweep import connect
from tests.sweeps.sweep.support import assert_same_cube, small, snapshot, tls_settings

REQUIRED = {"distributed.comm.require-encryption": True}


def test_certificates_in_the_configuration_encrypt_a_local_cluster(tmp_path, store, undisturbed):
    with dask.config.set(tls_settings(tmp_path)), connect(workers=1) as client:
        address = client.scheduler.address
        assert all(each.startswith("tls://127.0.0.1:") for each in (address, *client.nthreads()))
        with dask.config.set(REQUIRED):
            cube = sweeps.run(small(), store=store, scheduler=address)
    assert_same_cube(cube, undisturbed)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"distributed.comm.tls.ca-file": None}, "has no distributed.comm.tls.ca-file"),
        ({"distributed.comm.tls.worker.key": "missing.pem"}, "cannot be used"),
    ],
)
def test_encryption_that_cannot_work_is_refused_first(tmp_path, store, change, message):
    settings = tls_settings(tmp_path) | REQUIRED | change
    before = snapshot(tmp_path)
    with dask.config.set(settings), pytest.raises(sweeps.InputError, match=message):
        sweeps.run(small(), store=store, workers=1)
    assert snapshot(tmp_path) == before
