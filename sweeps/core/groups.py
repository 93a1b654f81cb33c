"""Which candidates compete with each other, and which of them ought to win.

A cube that fits the same models under several laws holds a comparison for each law. Counts'
probabilities never compete with densities.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sweeps.core.error_laws import NONE, get_law

Groups = dict[str, dict[str, int]]
IGNORED = "error ignored"


def comparison_groups(
    models: Sequence[str], labels: Sequence[str], laws: Sequence[str], true: str
) -> Groups:
    """What each comparison adds to a likelihood's label, and its candidates' positions by name.

    The one with the generators' law, `true`, comes first and adds nothing.
    """

    def members(chosen: Iterable[bool], names: Sequence[str]) -> dict[str, int]:
        return {names[at]: at for at in np.flatnonzero(list(chosen)).tolist()}

    distinct = sorted(set(laws), key=lambda law: (law != true, law == NONE.name, law))
    by_law = {law: members((each == law for each in laws), models) for law in distinct}
    lineups = {frozenset(each) for each in by_law.values()}
    is_grid = len(lineups) == 1 and sum(map(len, by_law.values())) == len(laws)
    if len(distinct) > 1 and is_grid and len(set(models)) > 1:
        return {_suffix(law, true): each for law, each in by_law.items()}
    counting = [get_law(law).counts for law in laws]
    if len(set(counting)) == 1:
        return {"": members([True] * len(laws), labels)}
    densities = {law for law in laws if not get_law(law).counts}
    other = _suffix(densities.pop(), true) if len(densities) == 1 else ", not as counts"
    return {"": members(counting, labels), other: members((not each for each in counting), labels)}


def own_candidate(generator: str, models: Mapping[str, str]) -> str | None:
    """The generator's namesake, or else the only candidate of its model. `models` is by label."""
    if generator in models:
        return generator
    labels = [label for label, model in models.items() if model == generator]
    return labels[0] if len(labels) == 1 else None


def _suffix(law: str, true: str) -> str:
    if law == true:
        return ""
    return f", {IGNORED}" if law == NONE.name else f", as {law}"
