"""The error raised for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the value and the remedy; the command line exits with 2."""


class ReadingWarning(UserWarning):
    """A guess made in reading data, or something in them that looks wrong."""


def unknown(what: str, value: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, suggesting the nearest."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(value).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return InputError(
        f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(by_lower.values())}."
    )
