"""Simulate a model of one variable, and its measurements.

The kernels are imported late, here as in all engines, so that planning a sweep needs no numba.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels import layout as model_layout
from sweeps.checks import Floats, check_positive
from sweeps.core.candidate import Seeds, check_inside
from sweeps.core.error_laws import ErrorLaw
from sweeps.core.seeds import scramble
from sweeps.errors import InputError
from sweeps.models import Model, get_model

# Sets the error's random stream apart from that of the hidden series with the same seed.
_STREAM = np.uint64(0x6F62736572766564)


def plain(values: ArrayLike, dtype: Any = np.float64) -> NDArray[Any]:
    """The one kind of array that the kernels are compiled for."""
    return np.require(values, dtype, ["C", "W", "A", "E"])


@lru_cache(maxsize=32)
def _tables(
    model: Model, params: tuple[float, ...], start_range: tuple[float, ...], duration: float
) -> Any:
    from kernels.simulation.tables import UnsupportedNoiseError, build_tables

    vector, sde = np.array(params, dtype=float), model.kernel_form()
    if start_range and not model.is_builtin:
        # Either kind of table gives the right distribution, and a seed must keep its series.
        sde = sde._replace(absorbing=False)
    try:
        return build_tables(sde, vector, start_range, 1.0, duration)
    except UnsupportedNoiseError:
        raise InputError(
            f"{model.name} cannot be simulated, since its diffusion {model.diffusion!r} jumps. "
            "Smooth the jump, with tanh for example."
        ) from None


def simulate_batch(
    model: str | Model,
    params: Mapping[str, float],
    gaps: ArrayLike,
    seeds: ArrayLike,
    *,
    x0: ArrayLike | None = None,
) -> Floats:
    """Series of shape (len(seeds), len(gaps) + 1), from x0 or else from a stationary start."""
    from kernels.program import tabulate
    from kernels.simulation.closed_form import sample_closed_form
    from kernels.simulation.generator import new_generator
    from kernels.simulation.stepping import sample_by_steps

    model = get_model(model)
    vector, sde = model.check_params(params, stationary=x0 is None), model.kernel_form()
    gaps, seeds = plain(check_positive("dt", gaps)), plain(seeds, np.uint64)
    starts = np.empty(len(seeds))
    starts[:] = math.nan if x0 is None else check_inside(model, "x0", x0)
    rng, state = new_generator()
    if sde.form != model_layout.NUMERICAL:
        constants = tuple(tabulate(sde.program, vector, 0, np.ones(1))[:4, 0])
        return sample_closed_form(rng, state, constants, sde.form, gaps, seeds, starts)
    start_range = () if x0 is None or not len(starts) else (starts.min(), starts.max())
    # Rounded up, so that series of similar length share their tables.
    duration = 16.0 ** math.ceil(math.log(gaps.sum(), 16)) if start_range and len(gaps) else 1.0
    tables = _tables(model, tuple(vector), start_range, duration)
    series = sample_by_steps(rng, state, sde, tables, gaps, seeds, starts)
    if len(series) < len(seeds):
        raise InputError(
            f"{model.name} cannot be simulated over gaps of up to {gaps.max():g}, for a time of "
            f"{gaps.sum():g}: its drift changes too fast for that. Choose a shorter dt or series."
        )
    return series


def observe(law: ErrorLaw, sigma: float, x: Floats, scale: ArrayLike, seeds: Seeds) -> Floats:
    """Measurements of the rows x, at these depths or error bars. `seeds` may be the rows' own."""
    if law.is_none:
        return x
    y, scales = np.empty_like(x), np.broadcast_to(scale, x.shape)
    for row, stream in enumerate(scramble(seeds ^ _STREAM)):
        try:
            y[row] = law.draw(np.random.default_rng(int(stream)), x[row], sigma, scales[row])
        except ValueError:
            raise InputError(
                f"A mean count of {np.max(scales[row] * x[row]):g} cannot be drawn. "
                "Lower the depth."
            ) from None
    return y
