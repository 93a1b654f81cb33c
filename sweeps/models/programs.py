"""Keep and copy what was derived. Nothing here imports sympy, which takes a second to use."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.fingerprint import hash_sources
from kernels.layout import Sde
from kernels.opcodes import SCALARS_AT, WIDTH, aligned


class Derived(NamedTuple):
    """What follows from a model's formulas, domain and bounds, as plain values."""

    sde: Sde
    regulated: bool
    is_gaussian_in_chart: bool
    noise_parameters: tuple[str, ...]
    process_form: str  # the same for all spellings of both formulas
    noise_form: frozenset[str]  # and of the diffusion, with any names for its parameters
    # The rest holds unless a parameter whose bounds start at 0 is 0.
    always_defined: bool
    # What must be positive for a stationary distribution, if known; and a program for that.
    requirements: tuple[str, ...] | None
    requirement_program: NDArray[np.int64]


def working_copy(program: NDArray[np.int64]) -> NDArray[np.int64]:
    """A copy for one thread to write in, with its registers on cache lines."""
    copy = aligned(len(program), np.int64)
    copy[:] = program
    return copy


def preset(program: NDArray[np.int64], first: int, values: NDArray[np.float64]) -> None:
    """Set the scalar inputs from `first` on, which the kernels then leave alone."""
    start = program[SCALARS_AT] + WIDTH * first
    program[start : start + WIDTH * len(values)] = np.repeat(values, WIDTH).view(np.int64)


@cache
def _derivation_version() -> tuple[str, str]:
    from importlib.metadata import version

    return hash_sources(Path(__file__).parent), version("sympy")


def remembered(key: object, derive: Callable[[], Any]) -> Any:
    """What `derive` gives, kept beside the compiled kernels under a key of plain values."""
    from kernels.cache import keep, recall

    digest = hashlib.sha256(repr((_derivation_version(), key)).encode()).hexdigest()
    name = f"derived-{digest[:32]}"
    if (kept := recall(name)) is None:
        keep(name, kept := [derive()])
    return kept[0]
