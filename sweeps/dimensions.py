"""The name that a swept parameter has as a dimension of a result."""

from collections.abc import Hashable

# A dimension cannot share its name with a variable of a result.
_TAKEN = {
    *("used", "inaccurate", "pending", "failed", "skipped"),
    *("p", "bias", "spread", "error", "share", "tied", "target", "exponent"),
    *("information", "doubt", "doubtful"),
}


def result_dim(dim: Hashable) -> Hashable:
    """The parameter's own name, unless that is taken."""
    return f"params_{dim}" if dim in _TAKEN else dim
