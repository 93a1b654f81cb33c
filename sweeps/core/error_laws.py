"""The laws of observation error. No other file knows their names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.observation.layout import Noise
from sweeps.checks import check_number, first_point, per_point
from sweeps.core.seeds import scramble
from sweeps.errors import InputError, unknown
from sweeps.models import Model

Floats = NDArray[np.float64]

SIGMA, DEPTH = "sigma_obs", "depth"
AUTO = "auto"
# Sets the error's random stream apart from that of the hidden series with the same seed.
_STREAM = np.uint64(0x6F62736572766564)


class ErrorLaw(NamedTuple):
    """How a measurement y depends on the state x. The kernels' `Noise` explains the flags."""

    name: str
    has_sigma: bool = True
    counts: bool = False
    logarithmic: bool = False
    root: bool = False

    @property
    def is_none(self) -> bool:
        return not (self.has_sigma or self.counts)

    @property
    def noise(self) -> Noise:
        return Noise(self.counts, self.logarithmic, self.root)

    @property
    def takes_error_bars(self) -> bool:
        return self.has_sigma and not (self.counts or self.root)

    @property
    def settings(self) -> tuple[str, ...]:
        """The numbers that a sweep gives it, beside a generator's parameters."""
        return (SIGMA,) * self.has_sigma + (DEPTH,) * self.counts

    def parameters(self, model: Model) -> tuple[str, ...]:
        """Those of a model that is seen through this law."""
        return (*model.parameters, SIGMA) if self.has_sigma else model.parameters

    def admits(self, model: Model) -> bool:
        return not any(self.noise) or model.domain[0] >= 0

    def impossible(self, y: Floats) -> NDArray[np.bool_]:
        """The values that it cannot give, whatever the model. NaN is a missing point."""
        wrong = np.isinf(y)
        if self.counts:
            return wrong | (y < 0) | (np.abs(y - np.rint(y)) > 1e-9 * np.maximum(1.0, y))
        return wrong | (y <= 0) if self.logarithmic else wrong

    def draw(self, rng: np.random.Generator, x: Floats, sigma: float, scale: Floats) -> Floats:
        """y for the states x. `scale` is each point's depth or error bar."""
        if self.counts:
            mean = scale * x
            if sigma > 0:
                mean = mean * rng.gamma(sigma**-2, sigma**2, x.shape)
            return rng.poisson(mean).astype(float)
        error = sigma * scale * rng.standard_normal(x.shape)
        if self.logarithmic:
            return x * np.exp(error)
        return x + error * (np.sqrt(x) if self.root else 1.0)


NONE = ErrorLaw("none", has_sigma=False)
LAWS = {
    law.name: law
    for law in (
        NONE,
        ErrorLaw("normal"),
        ErrorLaw("lognormal", logarithmic=True),
        ErrorLaw("sqrt", root=True),
        ErrorLaw("poisson", has_sigma=False, counts=True),
        ErrorLaw("negative_binomial", counts=True),
    )
}


class Observation(NamedTuple):
    """A law, with the depths or error bars of some series: a number, or an array that broadcasts
    to them."""

    law: ErrorLaw = NONE
    depth: ArrayLike = 1.0
    error_bars: ArrayLike | None = None

    @property
    def scale(self) -> ArrayLike:
        if self.law.counts:
            return self.depth
        return 1.0 if self.error_bars is None else self.error_bars


EXACTLY = Observation()


def is_auto(observation: object) -> bool:
    return isinstance(observation, str) and observation.strip().lower() == AUTO


def get_law(observation: str | ErrorLaw | None) -> ErrorLaw:
    """The law of that name; without one, none."""
    if observation is None or isinstance(observation, ErrorLaw):
        return observation or NONE
    if is_auto(observation):
        raise InputError(
            f"observation {AUTO!r} chooses a law by fitting. Here, name one: {', '.join(LAWS)}."
        )
    name = str(observation).strip().lower().replace("-", "_").replace(" ", "_")
    if name not in LAWS:
        raise unknown("observation", observation, LAWS)
    return LAWS[name]


def _names(laws: Any) -> str:
    return " or ".join(repr(law.name) for law in laws)


def check_law(model: Model, law: ErrorLaw) -> None:
    """Refuse a law that the model's domain rules out."""
    if SIGMA in model.parameters and law.has_sigma:
        raise InputError(
            f"{model.name} has a parameter {SIGMA}, which is the size of the observation error. "
            "Rename it in the formulas."
        )
    if not law.admits(model):
        others = _names(each for each in LAWS.values() if each.admits(model))
        raise InputError(
            f"Observation {law.name!r} needs x > 0, but {model.name} lives on "
            f"({model.domain[0]:g}, {model.domain[1]:g}). Use observation {others}, "
            "or a model of positive values such as DE or EN."
        )


def check_sigma(what: str, value: Any) -> float:
    sigma = check_number(f"{SIGMA} in {what}", value)
    if sigma < 0:
        raise InputError(f"{SIGMA} in {what} is {sigma:g}; give a number of at least 0.")
    return sigma


def split_params(
    law: ErrorLaw, params: Mapping[str, float], has_error_bars: bool = False
) -> tuple[dict[str, float], float]:
    """The model's own parameters, and σ; that is 0 for a law without one."""
    if not isinstance(params, Mapping):
        raise InputError(f"params is {params!r}; give a mapping from parameter names.")
    own = dict(params)
    if not law.has_sigma:
        return own, 0.0
    if has_error_bars:
        own.setdefault(SIGMA, 1.0)
    if SIGMA not in own:
        raise InputError(f"Observation {law.name!r} needs its size. Add {SIGMA} to the parameters.")
    return own, check_sigma("params", own.pop(SIGMA))


def split_settings(
    law: ErrorLaw, settings: Mapping[str, float]
) -> tuple[dict[str, float], float, Observation]:
    """A sweep's settings of a generator: its own parameters, σ, and how it is observed."""
    own, sigma = split_params(law, settings)
    depth = check_number(DEPTH, own.pop(DEPTH, 1.0), positive=True) if law.counts else 1.0
    return own, sigma, Observation(law, depth)


def has_depth(depth: Any) -> bool:
    return depth is not None and not (np.ndim(depth) == 0 and depth == 1)


def checked_observation(law: ErrorLaw, y: Floats, depth: Any, error_bars: Any) -> Observation:
    """The law with the depths or error bars of the rows y, if it has a use for them."""
    if has_depth(depth) and not law.counts:
        counting = _names(each for each in LAWS.values() if each.counts)
        raise InputError(
            f"A depth belongs to counts, but the observation is {law.name!r}. "
            f"Use observation {counting}, or leave the depth out."
        )
    if error_bars is not None and not law.takes_error_bars:
        barred = _names(each for each in LAWS.values() if each.takes_error_bars)
        raise InputError(
            f"Error bars do not go with observation {law.name!r}. "
            f"Use observation {barred}, or leave them out."
        )
    return Observation(
        law,
        per_point("depth", depth, y) if has_depth(depth) else 1.0,
        None if error_bars is None else per_point("error_bars", error_bars, y),
    )


def check_measurements(law: ErrorLaw, y: Floats) -> None:
    """Refuse rows with a value that the law cannot give."""
    wrong = law.impossible(y)
    if law.is_none or not wrong.any():
        return
    at, place = first_point(wrong)
    others = _names(
        each for each in LAWS.values() if not (each.is_none or each.impossible(y).any())
    )
    remedy = f"use observation {others}" if others else "make it missing (NaN)"
    needs = "finite values"
    if law.counts:
        needs = "counts: whole numbers of at least 0"
        remedy = f"give the counts themselves, with their totals as the depth; or {remedy}"
    elif law.logarithmic:
        needs = "positive values"
    raise InputError(
        f"The value at {place} is {y[at]:g}, but observation {law.name!r} needs {needs}. "
        f"{remedy[0].upper()}{remedy[1:]}."
    )


def suitable_laws(
    models: list[Model], y: Floats, depth: Any = 1, error_bars: Any = None, repeats: bool = False
) -> list[list[ErrorLaw]]:
    """For each model, the laws among which "auto" chooses for the rows y.

    All give counts or all give densities, since the two do not compare. The values are counts if
    they have a depth, or if they are whole numbers with a zero that every model can count.
    `repeats` says that some share a time, which takes an error to explain.
    """
    counting = [law for law in LAWS.values() if law.counts]
    laws = [law for law in LAWS.values() if not (law.counts or (repeats and law.is_none))]
    if error_bars is not None:
        laws = [law for law in laws if law.takes_error_bars]
    elif has_depth(depth) or (
        (y == 0).any()
        and not counting[0].impossible(y).any()
        and all(map(counting[0].admits, models))
    ):
        laws = counting
    # Where no law is left, the first one's own refusal says why.
    return [
        [law for law in laws if law.admits(model) and not law.impossible(y).any(axis=-1).all()]
        or laws[:1]
        for model in models
    ]


def observe_batch(observation: Observation, sigma: float, x: Floats, seeds: ArrayLike) -> Floats:
    """Measurements of the rows x. `seeds` may be those that gave the rows."""
    if observation.law.is_none:
        return x
    scale = np.broadcast_to(np.asarray(observation.scale, dtype=float), x.shape)
    streams = scramble(np.asarray(seeds, np.uint64) ^ _STREAM)
    y = np.empty_like(x)
    for row, stream in enumerate(streams):
        rng = np.random.default_rng(int(stream))
        try:
            y[row] = observation.law.draw(rng, x[row], sigma, scale[row])
        except ValueError:
            raise InputError(
                f"A mean count of {np.max(scale[row] * x[row]):g} cannot be drawn. Lower the depth."
            ) from None
    return y
