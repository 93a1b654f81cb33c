"""The objective of a compiled likelihood that has a gradient."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from kernels.fitting import layout
from sweeps.checks import Floats
from sweeps.core.maximum import Objective, Peak
from sweeps.core.parameters import Parameters, kernel_row

# A climb takes at most this many steps, and so many more for each parameter.
_STEPS, _STEPS_EACH = 150, 10
_NO_PEAK = Peak(np.empty(0), -math.inf, np.empty((0, 0)))


class CompiledObjective(Objective):
    """`address` is that of a callback for `quasi_newton`, with its `context` and `count` terms."""

    def __init__(
        self,
        parameters: Parameters,
        sizes: Collection[str],
        terms: Callable[[Floats], Floats],
        address: int,
        context: Any,
        count: int,
        mixing: Floats | None = None,
    ) -> None:
        super().__init__(parameters, sizes, terms, mixing)
        table = np.zeros((len(self.held), layout.PRIOR_SECOND + 1))
        table[self.free, layout.LOW : layout.HIGH + 1] = np.reshape(self.ends, (-1, 2))
        for name, prior in parameters.priors.items():
            table[parameters.names.index(name), layout.PRIOR :] = kernel_row(prior)
        mixing = _NO_PEAK.H if mixing is None else mixing
        ascent = layout.Ascent(self.held.copy(), self.free, table, mixing, count)
        self._tools = address, context, ascent

    def heights(self, points: Floats) -> Floats:
        from kernels.fitting.quasi_newton import heights

        return heights(*self._tools, np.ascontiguousarray(points), np.empty((len(points), 0)))

    def slopes(self, points: Floats, axes: Floats) -> Floats:
        from kernels.fitting.quasi_newton import heights

        gradients = np.empty(points.shape)
        values = heights(*self._tools, np.ascontiguousarray(points), gradients)
        gradients[values == -math.inf] = math.nan
        return gradients @ axes

    def climb(self, s: Floats, H: Floats | None = None, known: Peak | None = None) -> Peak:
        from kernels.fitting.quasi_newton import climb

        known, H = known or _NO_PEAK, _NO_PEAK.H if H is None else H.copy()
        steps = _STEPS + _STEPS_EACH * len(s)
        height, H = climb(*self._tools, s, H, known.s, known.H, known.height, steps)
        if (flipped := self.mirrored & (s < 0)).any() and len(H):
            sign = np.where(flipped, -1.0, 1.0)
            s, H = s * sign, H * np.outer(sign, sign)
        return Peak(s, height, H)
