"""A batch job's settings: the config's `[cluster]`, over the user's `jobqueue.yaml`."""

import inspect
import os
import re
import shlex
import shutil
import sys
from tempfile import TemporaryDirectory
from typing import Any

import dask
from distributed import Security

from sweeps.config.schema import Cluster
from sweeps.errors import InputError, unknown
from sweeps.sweep.connection import LOOPBACK, configured_security
from sweeps.sweep.template import ONE_THREAD

# Shares of the walltime. Workers retire before they are killed, and not all at once.
LIFETIME, STAGGER = 0.85, 0.05
# A lifetime counts only once the worker is up, so a short job keeps this many seconds in hand.
START_UP = 30
# A worker serves HTTP even without a dashboard.
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
DEFAULT_NAME = "dask-worker"


def job_script(cluster: Cluster) -> str:
    """The script of one job, with placeholders for the scheduler's address and its name."""
    options = job_options(cluster)
    logs = options["log_directory"]
    # Making a job creates its log directory, and a plan writes nothing.
    with TemporaryDirectory() as stand_in:
        options["log_directory"] = logs and stand_in
        try:
            job = job_class(cluster)("SCHEDULER", name="NAME", **options)
        except (TypeError, ValueError, KeyError) as error:
            raise InputError(f"cluster: dask-jobqueue refuses these settings: {error}") from None
    return job.job_script().replace(stand_in, logs or "")


def check_cluster(cluster: Cluster) -> None:
    """Refuse a `[cluster]` that cannot be started from this machine."""
    job_script(cluster)
    command = job_class(cluster).submit_command
    if not shutil.which(command):
        raise InputError(
            f'cluster.kind is "{cluster.kind}", but this machine has no {command}. '
            "Run on the cluster's login node, or give --workers to run here."
        )


def cluster_class(cluster: Cluster) -> Any:
    """dask-jobqueue's class for this kind of queue."""
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "[cluster] needs dask-jobqueue; install it with `pip install dask-jobqueue`."
        ) from None
    return getattr(dask_jobqueue, f"{cluster.kind.upper()}Cluster")


def job_class(cluster: Cluster) -> Any:
    """dask-jobqueue's class for a job, less two of its faults."""

    class Job(cluster_class(cluster).job_cls):  # type: ignore[misc]
        def __init__(self, *args: Any, security: Security | None = None, **options: Any) -> None:
            # It would leave these paths unquoted, and write "None" for a key that needs no file.
            options["worker_extra_args"] = [*options["worker_extra_args"], *_tls_flags(security)]
            super().__init__(*args, **options)

        async def _submit_job(self, script: str) -> str:
            if not getattr(self, "use_stdin", False):
                return await super()._submit_job(script)
            # It would send bsub's reason for a refusal to /dev/null.
            return await self._call([f"{self.submit_command} < {shlex.quote(script)}"], shell=True)

    return Job


def job_options(cluster: Cluster) -> dict[str, Any]:
    """The arguments of the job class. Where one is None, it looks in `jobqueue.yaml` itself."""
    offered = {
        name
        for cls in cluster_class(cluster).job_cls.__mro__[:2]
        for name in inspect.signature(cls).parameters
    }
    minutes, seconds = divmod(cluster.walltime, 60)
    walltime = f"{minutes // 60:02}:{minutes % 60:02}"
    logs = cluster.log_directory or _site(cluster, "log-directory")
    python = _shell_word(cluster.python) if cluster.python else _site(cluster, "python")
    prologue = cluster.prologue or _site(cluster, "job-script-prologue") or []
    one_thread = " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
    options = {
        "cores": cluster.cores,
        "memory": cluster.memory,
        # The kernels release the GIL, and Dask replaces a lost job only if it was one worker.
        "processes": 1,
        "walltime": walltime if cluster.kind == "lsf" else f"{walltime}:{seconds:02}",
        "queue": cluster.queue,
        "project" if cluster.kind in ("sge", "lsf") else "account": cluster.account,
        "interface": cluster.interface,
        "python": python or shlex.quote(sys.executable),
        # No shell reads a job's header, so ~ is expanded here.
        "log_directory": logs and os.path.expanduser(logs),
        "job_script_prologue": [f"export {one_thread}", *prologue],
        "job_extra_directives": cluster.directives or None,
        "worker_extra_args": _worker_arguments(cluster),
    }
    extra = {name: value for name, value in cluster.options.items() if name != "worker_extra_args"}
    free = sorted(offered - {*options, "scheduler", "name", "config_name", "base_class_kwargs"})
    for name in extra:
        if name not in free:
            raise InputError(f"cluster.options: {unknown('option', name, free)}")
    defaults: dict[str, Any] = {}
    if _site(cluster, "name") in (None, DEFAULT_NAME):
        defaults["job_name"] = "sweeps"
    if "security" not in extra and (security := configured_security()):
        defaults |= {"security": security, "protocol": "tls://"}
    return options | defaults | extra


def scheduler_options(cluster: Cluster) -> dict[str, Any]:
    """The user's options for the scheduler, unless `[cluster]` says where it is to listen."""
    site = _site(cluster, "scheduler-options") or {}
    options = {name.replace("-", "_"): value for name, value in site.items()}
    if cluster.host or cluster.interface:
        options = {name: options[name] for name in options.keys() - {"host", "interface"}}
    if cluster.host:
        options["host"] = cluster.host
    return {"dashboard_address": f"{LOOPBACK}:0"} | options


def _site(cluster: Cluster, key: str) -> Any:
    return dask.config.get(f"jobqueue.{cluster.kind}.{key}", None)


def _worker_arguments(cluster: Cluster) -> list[str]:
    """Ours, those of `jobqueue.yaml`, then the config's: of two for one flag, the last counts."""
    own = cluster.options.get("worker_extra_args", [])
    site = _site(cluster, "worker-extra-args") or []
    for name, value in (("cluster.options.worker_extra_args", own), ("worker-extra-args", site)):
        if not isinstance(value, list):
            raise InputError(f"{name} is {value!r}; give a list.")
    # jobqueue.yaml holds shell text, in which people rely on $TMPDIR and the like.
    given = [*map(str, site), *(_shell_word(str(each)) for each in own)]
    seconds = min(
        LIFETIME * cluster.walltime, max(cluster.walltime - START_UP, cluster.walltime / 2)
    )
    lifetime = ["--lifetime", f"{int(seconds)}s"]
    lifetime += ["--lifetime-stagger", f"{int(STAGGER * cluster.walltime)}s"]
    has_lifetime = re.search(r"--lifetime[ =]", " ".join(given))
    return [*([] if has_lifetime else lifetime), *NO_DASHBOARD, *given]


def _tls_flags(security: object) -> list[str]:
    flags = []
    files = security.get_tls_config_for_role("worker") if isinstance(security, Security) else {}
    for name in ("ca_file", "cert", "key"):
        if path := files.get(name):
            # A key given as text gets a file only once the cluster starts; a plan never shows it.
            word = "FILE" if "\n" in path else _shell_word(os.path.expandvars(path))
            flags += [f"--tls-{name.replace('_', '-')}", word]
    return flags


def _shell_word(text: str) -> str:
    """`text` as one word in which the shell expands nothing but a leading ~ or ~user."""
    if home := re.match(r"~[\w.-]*(/|\Z)", text):
        rest = text[home.end() :]
        return home[0] + (shlex.quote(rest) if rest else "")
    return shlex.quote(text)
