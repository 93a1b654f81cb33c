"""Textbook models, as docs/gallery.md lists them."""

from typing import NamedTuple

import numpy as np

from sweeps import Model


class Entry(NamedTuple):
    """A model at typical parameters. All but a negligible share of its mass is within `limits`."""

    field: str
    model: Model
    params: dict[str, float]
    limits: tuple[float, float]

    @property
    def scalable(self):
        """Whether x in another unit follows the same formulas, with other parameters."""
        return all(end == 0 or np.isinf(end) for end in self.model.domain)

    def drift(self, x):
        return evaluate(self.model.drift, self.params, x)

    def diffusion(self, x):
        return evaluate(self.model.diffusion, self.params, x)


def evaluate(formula, params, x):
    """One of the tests' own formulas by Python and NumPy, without the package's parser."""
    return eval(formula, vars(np) | params | {"x": x}) + 0 * x


def _entries(field, **models):
    return {
        name: Entry(field, Model(name, drift=drift, diffusion=diffusion), params, limits)
        for name, (drift, diffusion, params, limits) in models.items()
    }


GALLERY = {
    **_entries(
        "ecology",
        gompertz=("k*x*log(mu/x)", "D*x", {"k": 1, "mu": 2, "D": 0.4}, (0.1, 30)),
        theta_logistic=(
            "k*x*(1 - (x/mu)**q)",
            "D*x",
            {"k": 1, "mu": 2, "q": 2.5, "D": 0.4},
            (0.02, 6),
        ),
        immigration=(
            "m + r*x*(1 - x/K)",
            "D*sqrt(x)",
            {"m": 4, "r": 1, "K": 20, "D": 1.2},
            (1e-3, 70),
        ),
        allee=(
            "r*x*(x/A - 1)*(1 - x/K) + m",
            "D*x",
            {"r": 1, "A": 1, "K": 3, "m": 0.1, "D": 0.5},
            (0.01, 8),
        ),
        budworm=(
            "r*x*(1 - x/K) - b*x**2/(a**2 + x**2)",
            "D*x",
            {"r": 0.5, "K": 10, "b": 1, "a": 1, "D": 0.25},
            (0.02, 35),
        ),
    ),
    **_entries(
        "gene regulation",
        self_activation=(
            "a + b*x**2/(K**2 + x**2) - g*x",
            "D*sqrt(x)",
            {"a": 1, "b": 38, "K": 20, "g": 1, "D": 0.6},
            (1e-4, 75),
        ),
        self_repression=(
            "b/(1 + (x/K)**n) - g*x",
            "D*sqrt(x)",
            {"b": 30, "K": 10, "n": 3, "g": 1, "D": 1.5},
            (0.1, 65),
        ),
    ),
    **_entries(
        "genetics",
        wright_fisher=(
            "a*(1 - x) - b*x",
            "D*sqrt(x*(1 - x))",
            {"a": 0.6, "b": 0.9, "D": 0.5},
            (1e-4, 1 - 1e-3),
        ),
        selection=(
            "s*x*(1 - x) + a*(1 - x) - b*x",
            "D*sqrt(x*(1 - x))",
            {"s": 1, "a": 0.1, "b": 0.15, "D": 0.5},
            (1e-13, 1 - 1e-9),
        ),
    ),
    **_entries(
        "physics",
        double_well=("a*x - b*x**3", "D", {"a": 1, "b": 1, "D": 0.6}, (-2.6, 2.6)),
        tilted_well=(
            "a*x - b*x**3 + c",
            "D",
            {"a": 1, "b": 1, "c": 0.1, "D": 0.6},
            (-2.6, 2.6),
        ),
        quartic=("-k*x**3", "D", {"k": 1, "D": 1}, (-3, 3)),
        dry_friction=(
            "-k*(x - mu)/abs(x - mu)",
            "D",
            {"k": 1, "mu": 0.5, "D": 1},
            (-14.5, 15.5),
        ),
        rayleigh=("a/x - k*x", "D", {"a": 1, "k": 1, "D": 1}, (1e-4, 6)),
        morse=(
            "k*(exp(-2*x/w) - exp(-x/w)) - c*x",
            "D",
            {"k": 2, "w": 1, "c": 0.2, "D": 0.7},
            (-2, 9),
        ),
    ),
    **_entries(
        "finance",
        ckls=("k*(mu - x)", "D*x**gamma", {"k": 1, "mu": 2, "D": 0.3, "gamma": 0.75}, (0.2, 20)),
        three_halves=("k*x*(mu - x)", "D*x**1.5", {"k": 1, "mu": 2, "D": 0.4}, (0.3, 200)),
        garch=("k*(mu - x)", "D*x", {"k": 1, "mu": 2, "D": 0.6}, (0.2, 3000)),
        student=("-k*x", "sqrt(a + b*x**2)", {"k": 1, "a": 1, "b": 0.4}, (-2000, 2000)),
        hyperbolic=("-k*x/sqrt(w**2 + x**2)", "D", {"k": 1, "w": 1, "D": 1}, (-16, 16)),
    ),
}
