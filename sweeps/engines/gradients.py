"""The objective of a compiled likelihood that has a gradient."""

import math
from typing import Any

import numpy as np

from kernels.fitting import layout
from sweeps.checks import Floats
from sweeps.core.candidate import Target
from sweeps.core.maximum import Objective, Peak
from sweeps.core.parameters import kernel_row

# A climb takes at most this many steps, and so many more for each parameter.
_STEPS, _STEPS_EACH = 150, 10
_NO_PEAK = Peak(np.empty(0), -math.inf, np.empty((0, 0)))


class CompiledObjective(Objective):
    """`address` is that of a callback for `quasi_newton`, with its `context` and so many terms."""

    def __init__(self, target: Target, address: int, context: Any, terms: int) -> None:
        parameters = target.candidate.parameters
        super().__init__(parameters, target.candidate.law.bounds, target.terms)
        table = np.zeros((len(self.held), layout.PRIOR_SECOND + 1))
        table[self.free, layout.LOW : layout.HIGH + 1] = np.reshape(self.ends, (-1, 2))
        for name, prior in parameters.priors.items():
            table[parameters.names.index(name), layout.PRIOR :] = kernel_row(prior)
        self._tools = address, context, layout.Ascent(self.held.copy(), self.free, table, terms)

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
