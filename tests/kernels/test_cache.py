"""A bad compile cache costs a recompile and no more. Each run is a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from kernels.fingerprint import hash_sources

ROOT = Path(__file__).parents[2]
PROGRAM = """
import resource, sys
from kernels.jit import entry

@entry
def twice(x):
    return 2 * x

if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print(twice(21), "loaded" if twice.stats.cache_hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    def run(*arguments, **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | variables
        command = [sys.executable, "-c", PROGRAM, *arguments]
        result = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return (result.stdout + result.stderr).strip()

    return run


def test_damaged_files_are_compiled_again_and_replaced(run, tmp_path):
    assert run() == "42 compiled"
    (file,) = tmp_path.rglob("*.nbc")
    good = file.read_bytes()
    for content in (b"", good[:2000] + bytes([good[2000] ^ 1]) + good[2001:]):
        file.write_bytes(content)
        assert run() == "42 compiled"
    assert run() == "42 loaded"


def test_another_processor_never_loads_this_one_s_code(run, tmp_path):
    other = {"NUMBA_CPU_NAME": "generic"}
    run()
    (ours,) = tmp_path.rglob("*.nbc")
    assert run(**other) == "42 compiled"
    (theirs,) = set(tmp_path.rglob("*.nbc")) - {ours}
    theirs.write_bytes(ours.read_bytes())
    assert run(**other) == "42 compiled"


def test_a_full_cache_is_named_and_the_work_goes_on(run, tmp_path):
    assert run("full").startswith(f"42 compiled\nCannot add to the compile cache {tmp_path}")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_only_modules_count_towards_a_hash(tmp_path):
    (tmp_path / "a.py").write_bytes(b"x = 1\n")
    before = hash_sources(tmp_path)
    (tmp_path / ".#a.py").symlink_to("an editor's lock")
    (tmp_path / ".ipynb_checkpoints").mkdir()
    for name in (".ipynb_checkpoints/a.py", "._a.py", "a copy.py", "a.py~"):
        (tmp_path / name).write_text("x = 2\n")
    (tmp_path / "a.py").write_bytes(b"x = 1\r\n")
    assert hash_sources(tmp_path) == before
    (tmp_path / "b.py").touch()
    assert hash_sources(tmp_path) != before == hash_sources(tmp_path, without=["b"])
