"""Seeds that come from values, so that no result depends on position, batch or worker."""

import hashlib
import json
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweeps.checks import check_count


def _canonical(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _canonical(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_canonical(each) for each in value]
    if isinstance(value, Integral) and abs(int(value)) >= 10**12:
        return str(int(value))
    return f"{float(value) + 0.0:.11e}" if isinstance(value, Real) else value


def scramble(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function, a bijection of 64-bit words."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def derive_seeds(*values: Any, replicates: ArrayLike) -> NDArray[np.uint64]:
    """A seed per replicate index, from JSON-like values whose numbers count to 12 digits."""
    text = json.dumps(_canonical(values), sort_keys=True)
    root = np.frombuffer(hashlib.blake2b(text.encode(), digest_size=8).digest(), "<u8")
    return scramble(root + np.asarray(replicates).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15))


def root_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return check_count("seed", seed, 0)
