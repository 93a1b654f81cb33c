"""Why fits failed: one JSON object per line, in a file next to the store."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any


def failure_log(store: Path) -> Path:
    """The file that holds a store's failures."""
    return store.with_name(f"{store.name}.failures.jsonl")


def record_failures(store: Path, failures: Iterable[Mapping[str, Any]]) -> None:
    """Append `failures`, each with at least a `reason`."""
    with failure_log(store).open("a", encoding="utf-8") as file:
        file.writelines(json.dumps(failure) + "\n" for failure in failures)


def copy_failures(sources: Iterable[Path], store: Path) -> None:
    """Add to a store's failures those of other stores that it lacks."""
    logs = [log for log in map(failure_log, (store, *sources)) if log.exists()]
    lines = dict.fromkeys(line for log in logs for line in log.read_bytes().splitlines())
    failure_log(store).write_bytes(b"".join(line + b"\n" for line in lines))


def failure_reasons(store: Path) -> list[str]:
    """The distinct reasons on record, the latest to appear first."""
    reasons: dict[str, None] = {}
    if failure_log(store).exists():
        with failure_log(store).open(encoding="utf-8", errors="replace") as file:
            for line in file:
                try:
                    reasons[json.loads(line)["reason"]] = None
                except (ValueError, KeyError, TypeError):  # A crash can cut a line short.
                    continue
    return list(reversed(reasons))
