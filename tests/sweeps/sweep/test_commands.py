import shutil

import matplotlib

import sweeps
from kernels.jit import cache_directory
from tests.sweeps.sweep.support import (
    ROOT,
    assert_same_cube,
    command,
    environment,
    small,
    snapshot,
    write_toml,
)


def test_run_prints_p_and_draws_it_without_a_writable_home(config_file, store, undisturbed):
    # Nothing can be created below a file, even by root.
    caches = {
        "MPLCONFIGDIR": matplotlib.get_cachedir(),
        "NUMBA_CACHE_DIR": str(cache_directory().parents[1]),
    }
    env = environment(HOME=str(config_file / "home"), **caches)
    result = command("run", config_file, "--store", store, "--workers", 1, "--no-progress", env=env)
    assert (result.returncode, result.stderr) == (0, "")
    assert "P(correct model)" in result.stdout
    p = sweeps.distinguishability(undisturbed)["p"].sel(M=40).squeeze().values
    assert any(all(f"{each:.2f}" in line for each in p) for line in result.stdout.splitlines())
    assert store.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert_same_cube(sweeps.open_cube(store), undisturbed)


def test_status_counts_fits_and_loads_no_compiler(compute, store):
    compute(small(dt=0.1, M=5))
    compute(small(dt=1.0, M=20))
    result = command("status", store, env=environment(PYTHONPROFILEIMPORTTIME="1"))
    assert "64 of 128 fits done (50%), not running" in result.stdout
    assert ["pending", "64"] in [line.split() for line in result.stdout.splitlines()]
    assert "numba" not in result.stderr.split()
    assert "zarr" in result.stderr.split()


def test_init_then_plan(tmp_path):
    assert command("init", cwd=tmp_path).returncode == 0
    written = tmp_path / "quickstart.toml"
    assert written.read_bytes() == (ROOT / "configs" / "quickstart.toml").read_bytes()
    assert command("init", "slurm", "--out", "mine.toml", cwd=tmp_path).returncode == 0
    before = snapshot(tmp_path)
    assert command("init", cwd=tmp_path).returncode == 2
    plan = command("plan", "mine.toml", cwd=tmp_path).stdout
    assert all(word in plan for word in ("cells", "tasks", "core-hours", "bytes", "#SBATCH"))
    assert snapshot(tmp_path) == before


def test_init_finds_the_configs_inside_an_installed_package(tmp_path):
    shutil.copytree(ROOT / "sweeps", tmp_path / "sweeps")
    (tmp_path / "sweeps" / "configs").mkdir()
    (tmp_path / "sweeps" / "configs" / "installed.toml").write_text("# From the wheel\n")
    listing = command("init", "--list", cwd=tmp_path).stdout
    assert listing.split() == ["installed", "From", "the", "wheel"]


def test_bad_input_gets_one_line_and_exit_code_2(tmp_path, store):
    config = write_toml(tmp_path / "sweep.toml", small(model="ENN"))
    before = snapshot(tmp_path)
    url = ("run", ROOT / "configs" / "quickstart.toml", "--store", "s3://bucket/cube")
    for arguments in (("run", config, "--store", store), ("status", store), url):
        result = command(*arguments, cwd=tmp_path)
        assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert snapshot(tmp_path) == before
