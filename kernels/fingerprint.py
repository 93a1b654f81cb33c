"""Hashes of source code: they key the compile cache and tell workers' code apart."""

import hashlib
from collections.abc import Collection
from functools import cache
from pathlib import Path

KERNELS = Path(__file__).parent


def hash_sources(package: Path, without: Collection[str] = ()) -> str:
    """Sixteen hex digits for a package's modules, less the modules and subpackages `without`."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        parts = name.removesuffix(".py").split("/")
        # What cannot be imported is an editor's lock, backup or checkpoint.
        if all(map(str.isidentifier, parts)) and parts[0] not in without:
            digest.update(name.encode())
            digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def fingerprint() -> str:
    """The hash of the kernels as this process first saw them."""
    return hash_sources(KERNELS)
