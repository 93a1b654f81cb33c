"""Telling whether two processes run the same code."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from kernels.fingerprint import fingerprint, hash_sources
from sweeps.errors import InputError
from sweeps.version import __version__

# Only what shows results is left out, so that a new module counts without being listed.
_PRESENTATION = ("cli", "plots", "present")


@cache
def package_fingerprint() -> str:
    """A hash of all in `sweeps` that can decide a result, as this process first saw it."""
    return hash_sources(Path(__file__).parents[1], without=_PRESENTATION)


def code_version() -> str:
    """What the driver and its workers must agree on."""
    return f"sde-sweeps {__version__}, kernels {fingerprint()}, sweeps {package_fingerprint()}"


def refuse_other_code(expected: str, found: Iterable[str]) -> None:
    """Numbers from two kinds of code must not meet unnoticed in one run."""
    if others := sorted(set(found) - {expected}):
        raise InputError(
            f"A worker runs other code ({others[0]}) than the driver ({expected}). Install the "
            "same version on both, and restart whichever was running when its files changed."
        )
