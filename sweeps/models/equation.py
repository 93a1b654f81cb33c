"""What defines a model. The derivation and the checks read this, and `Model` calls them."""

import math
from collections.abc import Mapping
from typing import Any

Interval = tuple[float, float]


class Equation:
    """Two formulas, with the ranges of x and of the parameters. Equal ones share their caches."""

    name: str
    drift: str
    diffusion: str
    parameters: tuple[str, ...]
    domain: Interval
    bounds: Mapping[str, Interval]
    start: Mapping[str, float]
    absorbing = False

    def to_dict(self) -> dict[str, Any]:
        """The arguments that rebuild the model, as values that JSON can hold."""

        def ends(interval: Interval) -> list[float | str]:
            return [end if math.isfinite(end) else str(end) for end in interval]

        return {
            "name": self.name,
            "drift": self.drift,
            "diffusion": self.diffusion,
            "domain": ends(self.domain),
            "bounds": {name: ends(interval) for name, interval in self.bounds.items()},
            "start": dict(self.start),
        }

    def _identity(self) -> tuple[Any, ...]:
        options = (tuple(sorted(each.items())) for each in (self.bounds, self.start))
        return (self.name, self.drift, self.diffusion, self.domain, *options)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equation) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.name, self.drift, self.diffusion))
