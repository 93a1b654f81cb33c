"""Dask's own TLS settings, for the clusters that this package starts."""

import os

import dask
from distributed import Security

from sweeps.errors import InputError

ROLES = ("scheduler", "worker", "client")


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
