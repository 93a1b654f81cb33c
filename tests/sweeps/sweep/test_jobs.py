"""Job scripts, and what the queue says. tests/slurm runs real jobs."""

import os
import shlex
import subprocess

import dask
import pytest

import sweeps
from sweeps.config import load
from sweeps.sweep.jobqueue import batch_pool
from sweeps.sweep.stopping import RunError
from tests.sweeps.sweep.support import small, snapshot, tls_settings

CLUSTER = {"kind": "slurm", "cores": 4, "memory": "4GB", "walltime": "1-02:30:00", "max_jobs": 3}


def script_of(**changes):
    return sweeps.plan(small(cluster=CLUSTER | changes)).job_script


def worker_command(script):
    """The words of its last line, as the shell hands them on."""
    printed = subprocess.check_output(["bash", "-c", f"printf '%q ' {script.splitlines()[-1]}"])
    return shlex.split(printed.decode())


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Puts a script of our own first on the path, in place of a queue's command."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(name, body):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)

    return install


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -t 26:30:00", "#SBATCH -A lab", "#SBATCH --cpus-per-task=4"]),
        ("pbs", ["#PBS -l walltime=26:30:00", "#PBS -A lab"]),
        ("sge", ["#$ -l h_rt=26:30:00", "#$ -P lab"]),
        ("lsf", ["#BSUB -W 26:30", "#BSUB -M 4000000", '#BSUB -P "lab"']),
    ],
)
def test_job_scripts(tmp_path, kind, lines):
    logs = tmp_path / "logs"
    extra = {"account": "lab", "python": "/my env/$(id)/python", "log_directory": logs}
    script = sweeps.plan(small(cluster=CLUSTER | extra | {"kind": kind})).job_script
    assert set(lines) <= set(script.splitlines())
    assert "\n'/my env/$(id)/python' -m distributed" in script
    assert str(logs) in script
    assert not logs.exists()
    words = script.split()
    seconds = [
        int(words[words.index(flag) + 1][:-1]) for flag in ("--lifetime", "--lifetime-stagger")
    ]
    assert 0.8 < sum(seconds) / (26.5 * 3600) < 0.95


def test_a_misspelt_jobqueue_option_is_refused():
    with pytest.raises(sweeps.InputError, match="Did you mean 'death_timeout'"):
        sweeps.plan(small(cluster=CLUSTER | {"options": {"death_timout": 5}}))


def test_a_cluster_that_is_not_here_is_refused(store, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(sweeps.InputError, match="has no sbatch"):
        sweeps.run(small(cluster=CLUSTER), store=store)
    assert not snapshot(tmp_path)


def test_a_home_folder_is_found_wherever_a_path_names_it(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    options = {"worker_extra_args": ["--preload", "~/my $code.py"]}
    script = script_of(python="~/my env/python", log_directory="~/logs", options=options)
    words = worker_command(script)
    assert (words[0], words[-1]) == (f"{tmp_path}/my env/python", f"{tmp_path}/my $code.py")
    assert f"#SBATCH -o {tmp_path}/logs/" in script
    assert not snapshot(tmp_path)


def test_jobqueue_yaml_is_kept_where_the_config_is_silent(tmp_path):
    site = {
        "worker-extra-args": ["--worker-port", "9000:9100", "--lifetime 55m"],
        "python": "apptainer exec image python",
        "log-directory": str(tmp_path / "logs"),
        "name": "mine",
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script = script_of(options={"worker_extra_args": ["--resources", "A=1"]})
        assert worker_command(script_of(python="/own/python"))[0] == "/own/python"
    words = worker_command(script)
    assert words[0] == "apptainer"
    assert words[-6:] == ["--worker-port", "9000:9100", "--lifetime", "55m", "--resources", "A=1"]
    assert (words.count("--lifetime"), words.count("--no-dashboard")) == (1, 1)
    assert "#SBATCH -J mine" in script
    assert not snapshot(tmp_path)


def test_the_scheduler_follows_jobqueue_yaml_and_dask_s_tls(tmp_path):
    site = {"jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "allowed-failures": 7}}
    settings = tls_settings(tmp_path)
    cluster = load(small(cluster=CLUSTER)).config.cluster
    with dask.config.set(site | settings), batch_pool(cluster) as pool:
        scheduler, script = pool.client.cluster.scheduler, pool.client.cluster.job_script()
        assert scheduler.address.startswith("tls://127.0.0.1:")
        assert scheduler.allowed_failures == 7
    words = worker_command(script)
    assert words[words.index("--tls-key") + 1] == settings["distributed.comm.tls.worker.key"]


@pytest.mark.parametrize(
    ("kind", "command"), [("lsf", "bsub"), pytest.param("pbs", "qsub", marks=pytest.mark.slow)]
)
def test_a_refusal_is_shown_from_either_stream(queue, store, kind, command):
    queue(command, "echo No such project; echo Job not submitted. >&2; exit 255")
    with pytest.raises(RunError, match="refused the job: No such project Job not submitted"):
        sweeps.run(small(cluster=CLUSTER | {"kind": kind, "host": "127.0.0.1"}), store=store)
