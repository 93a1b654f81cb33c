"""The kernels on processors other than this one."""

import ctypes
import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest

import sweeps
from kernels.cache import cache_directory, recall

TARGETS = {
    "arm64": ("aarch64-unknown-linux-gnu", "generic", r"\bfmla\s+v\d+\.2d"),
    "x86 without AVX": ("x86_64-unknown-linux-gnu", "x86-64", r"\bmulpd\b"),
}


def numbers():
    """A use of every family of kernels."""
    params = {"mu": 2, "k": 1, "D": 0.2}
    x = sweeps.simulate("EN", params, dt=0.3, M=30, seed=1)[0]
    kinds = ("path_integral", "exact", "bridge")
    fits = [sweeps.fit(model, x, likelihood=kind) for model in ("EN", "DE") for kind in kinds]
    observed = sweeps.log_likelihood("EN", params | {"sigma_obs": 0.1}, x, observation="lognormal")
    logliks = [float(fit["loglik"]) for fit in fits]
    return [*x.values, sweeps.tau("EN", params), *logliks, float(observed)]


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
def test_the_kernels_compile_for(target):
    """From the LLVM code that the cache keeps beside this machine's."""
    triple, cpu, vector_instruction = TARGETS[target]
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, opt=1)
    numbers()
    assembly, declared = "", set()
    for file in cache_directory().glob("*.nbc"):
        _, ((_, _, (_, bitcode)), *_) = recall(file.name)
        module = llvm.parse_bitcode(bitcode)
        module.triple, module.data_layout = triple, str(machine.target_data)
        for function in module.functions:
            # In making this machine's code, LLVM put its own in place of numba's portable atomics.
            if function.name.startswith("llvm.x86.atomic."):
                function.name = function.name.replace(".", "_")
        declared |= {each.name for each in (*module.functions, *module.global_variables)}
        assert not [name for name in declared if re.match(r"llvm\.(x86|aarch64)\.", name)]
        assembly += machine.emit_assembly(module)
    assert re.search(vector_instruction, assembly)
    assert not re.search(r"%[yz]mm", assembly)
    # LLVM calls a routine for an instruction that the processor lacks, such as fma.
    called = set(re.findall(r"(?m)^\s*(?:bl|callq)\s+([A-Za-z_]\w*)", assembly))
    called |= set(re.findall(r"\bmovabsq\s+\$([A-Za-z]\w*),", assembly))
    process = ctypes.CDLL(None)
    found = {name for name in called if hasattr(process, name) or llvm.address_of_symbol(name)}
    assert found
    missing = called - declared - found
    assert not missing


@pytest.mark.exhaustive
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="runs x86 code")
def test_x86_without_avx_gives_the_same_numbers():
    env = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": ""}
    env["PYTHONPATH"] = str(Path(__file__).parents[2])
    printed = subprocess.check_output([sys.executable, __file__], env=env)
    np.testing.assert_allclose(json.loads(printed), numbers(), rtol=1e-6)


if __name__ == "__main__":
    print(json.dumps(numbers()))
