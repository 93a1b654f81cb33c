"""Getting a Dask client: the caller's, one to a running scheduler, or a local cluster's."""

import asyncio
import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from numbers import Integral
from pathlib import Path

import dask
import distributed.utils
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security
from distributed.comm import get_address_host_port

from sweeps.errors import InputError
from sweeps.processes import collect_less
from sweeps.sweep.template import ctrl_c_blocked, has_template

LOOPBACK = "127.0.0.1"
CONNECT_TIMEOUT = 10
REPLENISH_INTERVAL = 1.0
MOST_WORKERS_PER_CORE = 8

_LOCAL_SETTINGS = {
    # Sampling stacks takes processor time from the kernels and cannot see inside them.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    # Dask's default makes malloc hand every work array back to the system.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
_FORKING = {"distributed.worker.multiprocessing-method": "forkserver"}
ROLES = ("scheduler", "worker", "client")


@contextmanager
def connect(
    client: Client | None = None,
    *,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
) -> Iterator[Client]:
    """Yield a Dask client, and close whatever had to be started for it.

    Parameters
    ----------
    client : distributed.Client, optional
        Yielded as it is, and left open.
    workers : int, optional
        Single-threaded processes of a local cluster on loopback. By default one per core.
    scheduler : str or path, optional
        The address of a running scheduler, or its scheduler file.
    """
    check_placement(client, workers, scheduler)
    if client is not None:
        yield client
    elif scheduler is not None:
        with _client_of(os.path.expanduser(scheduler)) as remote:
            yield remote
    else:
        with _local_client(int(workers or CPU_COUNT)) as local:
            yield local


def check_placement(client: object, workers: object, scheduler: object) -> None:
    """Refuse options that contradict each other about where to run."""
    options = {"client": client, "workers": workers, "scheduler": scheduler}
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say where to run; give only one.")
    if client is not None and not isinstance(client, Client):
        raise InputError(f"client is {client!r}; give a distributed.Client.")
    if isinstance(client, Client) and client.status != "running":
        raise InputError(f"The client is {client.status}; give one that is running.")
    most = MOST_WORKERS_PER_CORE * CPU_COUNT
    if workers is not None and not (isinstance(workers, Integral) and 1 <= int(workers) <= most):
        raise InputError(
            f"workers is {workers!r}; give a whole number from 1 to {most} "
            f"(this machine has {CPU_COUNT} cores)."
        )


def _client_of(scheduler: str) -> Client:
    address = scheduler
    # Dask itself would wait for ever for a scheduler file that is missing or malformed.
    if os.path.exists(scheduler) or ":" not in scheduler:
        try:
            address = json.loads(Path(scheduler).read_text())["address"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"scheduler {scheduler!r} is neither an address such as tcp://HOST:8786 nor a "
                "readable file written by `dask scheduler --scheduler-file`."
            ) from error
    try:
        get_address_host_port(address)  # Client would hang on closing after such an error.
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"scheduler {address!r} is no address; write tcp://HOST:PORT.") from error
    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Check the address, that the scheduler is running, and for tls:// the client's "
            "certificate in Dask's configuration."
        ) from error


@contextmanager
def _local_client(workers: int) -> Iterator[Client]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        if has_template():
            stack.enter_context(dask.config.set(_FORKING))
            # Dask would import pandas here, to list it for a template that has started already.
            distributed.utils._forkserver_preload_set = True
        stack.enter_context(_main_script_hidden())
        with ctrl_c_blocked():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                security=configured_security(),
                # The scheduler serves HTTP even without a dashboard, by default to everyone.
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        # Dask drops a worker that dies as it starts, and only scaling again brings one back.
        replenishing = asyncio.run_coroutine_threadsafe(
            _replenish(cluster, workers),
            cluster.loop.asyncio_loop,  # type: ignore[union-attr]
        )
        stack.callback(replenishing.cancel)
        try:
            with suppress(OSError):  # A worker that dies now is replaced, and only starts slower.
                client.run(collect_less, on_error="ignore")
            yield client
        except BaseException:
            client.close()
            cluster.sync(_stop_workers, cluster)
            raise


async def _replenish(cluster: LocalCluster, workers: int) -> None:
    while True:
        await asyncio.sleep(REPLENISH_INTERVAL)
        if len(cluster.workers) < workers:
            cluster.scale(workers)


async def _stop_workers(cluster: LocalCluster) -> None:
    """Do not wait for tasks whose results nobody will collect."""
    closing = (nanny.close(timeout=1) for nanny in cluster.workers.values())
    await asyncio.gather(*closing, return_exceptions=True)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new workers from rerunning the user's script, which then needs no `__main__` guard."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    # multiprocessing imports nothing for a main module that goes by this name.
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def configured_security() -> Security | None:
    """What Dask's configuration asks for; None for plain TCP.

    Dask itself encrypts only where it is also told to in code. A client's certificate alone is
    for reaching other people's schedulers, and asks for nothing here.
    """
    asked = (
        dask.config.get("distributed.comm.require-encryption", None)
        or dask.config.get("distributed.comm.default-scheme", None) == "tls"
        or dask.config.get("distributed.comm.tls.scheduler.cert", None)
    )
    if not asked:
        return None
    keys = ["ca-file", *(f"{role}.{part}" for role in ROLES for part in ("cert", "key"))]
    files = {}
    for key in keys:
        if value := dask.config.get(f"distributed.comm.tls.{key}", None):
            files["tls_" + key.replace("-", "_").replace(".", "_")] = os.path.expanduser(value)
        elif not key.endswith("key"):  # A certificate's file may hold its key.
            raise InputError(
                f"Dask's configuration asks for encryption, but has no distributed.comm.tls.{key}. "
                "Set ca-file, and a cert and key each for scheduler, worker and client."
            )
    try:
        security = Security(require_encryption=True, **files)
        for role in ROLES:
            security.get_connection_args(role)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Dask's TLS settings cannot be used ({error}). Check the files that "
            "distributed.comm.tls names in Dask's configuration."
        ) from None
    return security
