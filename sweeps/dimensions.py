"""The name that a swept parameter has as a dimension, which no variable beside it may share.

A cube keeps the parameter's own name, and so refuses the few that it needs itself. A result takes
any name, and puts `params_` before one that it needs.
"""

import math
from collections.abc import Collection, Hashable, Iterable
from typing import Any

from sweeps.errors import InputError

# It is swept as a parameter is. Along it, infinity stands for the whole gap.
EXPOSURE = "exposure"
# xarray's `sel` would take a dimension of such a name for one of its own keywords.
_KEYWORDS = ("method", "tolerance", "drop", "indexers")
_WITH_LIMITS = ("p", "p_given_model", "share", "bias", "median_bias", "error", "exponent")
# Renamed in every result, so that they all line up with each other and with a prediction.
IN_RESULTS = frozenset(
    {
        *(name + end for name in _WITH_LIMITS for end in ("", "_low", "_high")),
        *("used", "inaccurate", "pending", "failed", "skipped", "trials", "dt_over_tau"),
        *("wins", "ties", "correct", "tied", "biased", "favoured"),
        *("spread", "diverges", "best_dt", "best_dt_over_tau", "bracketed"),
        *("target", "M_needed", "M_low", "M_high"),
        *("information", "doubt", "doubtful"),
    }
)
# Likely names of parameters, which are therefore renamed only in a collapse that needs them.
IN_COLLAPSES = ("scaled", "curve", "inside", "cells", "missing", "refusal", "chi2", "residual")


def check_swept(swept: Iterable[str], variables: Iterable[str]) -> None:
    """Refuse parameters that cannot be dimensions of a cube with these variables."""
    # Variables are folders, and some file systems ignore the case of their names.
    taken = [name.lower() for name in (*variables, *_KEYWORDS)]
    for name in swept:
        if name.lower() in taken:
            raise InputError(
                f"A swept parameter becomes a dimension of the cube, where the name {name!r} "
                "is taken; rename the parameter."
            )
        taken.append(name.lower())


def spelled(dim: Hashable, label: Any) -> Any:
    """A label as people read it, and as a config gives it."""
    return "full" if dim == EXPOSURE and label == math.inf else label


def prefixed(name: Hashable, swept: Collection[Hashable]) -> str:
    """What a parameter is called where its own name is taken. None of the `swept` is called so."""
    new = f"params_{name}"
    return prefixed(new, swept) if new in swept else new


def result_dim(name: Hashable, swept: Collection[Hashable]) -> Hashable:
    """The parameter's own name, unless results need that."""
    return prefixed(name, swept) if name in IN_RESULTS else name


def renamed(data: Any, taken: Collection[str] = IN_RESULTS) -> Any:
    """An xarray object in which no parameter, swept or selected, has one of the `taken` names."""
    names = {*data.dims, *data.coords}
    return data.rename({name: prefixed(name, names) for name in names if name in taken})
