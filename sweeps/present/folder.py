"""The one writer of results: text, tables and figures go into a folder, and spare users' files."""

import os
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sweeps.errors import InputError
from sweeps.plots.style import Image
from sweeps.present.output import csv_table
from sweeps.version import __version__

# Names with their contents. Each is written as it comes, so a figure that fails loses no table.
Files = Iterable[tuple[str, str | pd.DataFrame | Image]]


def write_files(folder: Path, files: Files, stale: Iterable[Path] = ()) -> None:
    """Create the folder, remove what is `stale`, and write text as UTF-8 and tables as CSV."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in stale:
            path.unlink()
        for name, content in files:
            if isinstance(content, str):
                (folder / name).write_text(content, "utf-8", errors="replace")
            elif isinstance(content, Image):
                (folder / name).write_bytes(content.png)
            else:
                csv_table(content).to_csv(folder / name, index=False, lineterminator="\n")
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror or error}. "
            "Choose another folder."
        ) from None


class OutFolder(NamedTuple):
    """The `--out` of a command, which may write the files `names` and any that match `numbered`.

    The first name is its summary, whose first line marks the folder as this command's.
    """

    path: Path
    command: str
    names: tuple[str, ...]
    numbered: str = ""

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse, before any work, a folder that cannot be written or holds a file to lose.

        Files may be replaced only if an earlier run wrote them, and none is among the `inputs`.
        """
        existing = next(filter(os.path.lexists, (self.path, *self.path.absolute().parents)))
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(
                f"{existing} is not a folder that can be written. Choose another --out."
            )
        summary = self.path / self.names[0]
        is_own = summary.is_file() and summary.read_bytes().startswith(self._signature.encode())
        read = {path.resolve() for path in inputs}
        for path in self._present():
            if not is_own or path.resolve() in read:
                raise InputError(f"The results would replace {path}. Choose another --out.")

    def write(self, summary: str, files: Files) -> str:
        """Write them in place of an earlier run's files, and return a sentence that says so."""
        signed = (self.names[0], f"{self._signature}{__version__}\n{summary}\n")
        write_files(self.path, chain([signed], files), stale=self._present())
        return f"Wrote to {self.path}: {', '.join(path.name for path in self._present())}."

    @property
    def _signature(self) -> str:
        return f"sweeps {self.command}, version "

    def _present(self) -> list[Path]:
        listed = sorted(os.listdir(self.path)) if os.access(self.path, os.R_OK) else []
        names = [*self.names, *filter(re.compile(self.numbered).fullmatch, listed)]
        return [self.path / name for name in names if os.path.lexists(self.path / name)]
