"""Slow, plain answers that share no code with the package, and the models they check."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special, stats

from sweeps import Model

STANDARD = {"mu": 2.0, "k": 1.0, "D": 0.2}

# name: (model, params, drift, diffusion, range of x that holds the mass)
OWN = {
    "ckls": (
        Model("ckls", drift="k*(mu - x)", diffusion="D*x**gamma"),
        {"k": 1.0, "mu": 2.0, "D": 0.3, "gamma": 0.75},
        lambda x: 2 - x,
        lambda x: 0.3 * x**0.75,
        (0.3, 14.0),
    ),
    "double_well": (
        Model("double_well", drift="a*x - b*x**3", diffusion="D"),
        {"a": 1.0, "b": 1.0, "D": 0.6},
        lambda x: x - x**3,
        lambda x: 0.6 + 0 * x,
        (-2.6, 2.6),
    ),
    "theta_logistic": (
        Model("theta_logistic", drift="k*x*(1 - (x/mu)**q)", diffusion="D*x"),
        {"k": 1.0, "mu": 2.0, "q": 2.5, "D": 0.4},
        lambda x: x * (1 - (x / 2) ** 2.5),
        lambda x: 0.4 * x,
        (0.1, 5.5),
    ),
    "gompertz": (
        Model("gompertz", drift="k*x*log(mu/x)", diffusion="D*x"),
        {"k": 1.0, "mu": 2.0, "D": 0.4},
        lambda x: x * np.log(2 / x),
        lambda x: 0.4 * x,
        (0.2, 16.0),
    ),
    "wright_fisher": (
        Model("wright_fisher", drift="a*(1 - x) - b*x", diffusion="D*sqrt(x*(1 - x))"),
        {"a": 0.6, "b": 0.9, "D": 0.5},
        lambda x: 0.6 * (1 - x) - 0.9 * x,
        lambda x: 0.5 * np.sqrt(x * (1 - x)),
        (1e-3, 1 - 1e-3),
    ),
    "mixed": (
        Model("mixed", drift="k*(mu - x)", diffusion="sqrt(D1**2*x + D2**2*x**2)"),
        {"k": 1.0, "mu": 2.0, "D1": 0.4, "D2": 0.25},
        lambda x: 2 - x,
        lambda x: np.sqrt(0.16 * x + 0.0625 * x * x),
        (0.05, 25.0),
    ),
}


def gamma_params(shape, theta, mu=2.0, k=1.0):
    """Parameters of the gamma family with a given stationary shape."""
    return {"mu": mu, "k": k, "D": float(np.sqrt(2 * k * mu / (shape + theta)))}


def ou_log_density(params, x0, x1, dt):
    mu, k, D = params["mu"], params["k"], params["D"]
    spread = D * np.sqrt(-np.expm1(-2 * k * dt) / (2 * k))
    return stats.norm.logpdf(x1, mu + (x0 - mu) * np.exp(-k * dt), spread)


def cir_law(params, x0, dt):
    mu, k, D = params["mu"], params["k"], params["D"]
    scale = D**2 * -np.expm1(-k * dt) / (4 * k)
    return stats.ncx2(4 * k * mu / D**2, x0 * np.exp(-k * dt) / scale, scale=scale)


def finite_volume(drift, diffusion, limits, dt, cells):
    """Nodes, the propagator between them, the stationary density and τ, to second order."""
    x = np.linspace(*limits, 2 * cells + 1)
    slope = 2 * drift(x) / diffusion(x) ** 2
    quarter = 0.5 * (x[1:] + x[:-1])
    pieces = slope[1:] + slope[:-1] + 8 * drift(quarter) / diffusion(quarter) ** 2
    potential = np.append(0, np.cumsum(pieces * np.diff(x) / 6))
    scale = np.exp(potential - potential.max())
    nodes, width = x[::2], x[2] - x[0]
    mass, flux = 2 * scale[::2] / diffusion(nodes) ** 2, scale[1::2] / width**2
    diagonal = (np.append(flux, 0) + np.append(0, flux)) / mass
    rates, modes = linalg.eigh_tridiagonal(
        diagonal, -flux / np.sqrt(mass[1:] * mass[:-1]), select="i", select_range=(0, 80)
    )
    kernel = (modes * np.exp(-rates * dt)) @ modes.T * np.sqrt(mass / mass[:, None]) / width
    overlap = (modes.T @ (np.sqrt(mass) * nodes))[1:] ** 2
    return nodes, kernel, mass / mass.sum() / width, (overlap / rates[1:]).sum() / overlap.sum()


def scipy_maximum(loglik, model, x, dt, rng):
    """The best log-likelihood that Nelder–Mead finds from three rates, for a built-in model."""
    mean, sd = x.mean(), x.std()

    def params(u):
        rate = np.exp(u[2]) / dt
        if model == "OU":
            return {"mu": mean + sd * u[0], "k": rate, "D": sd * np.exp(u[1]) * np.sqrt(2 * rate)}
        theta = -1 + 3 * special.expit(u[3]) if model == "GG" else float(model == "EN")
        level, shape = mean * np.exp(u[0]), (mean / sd) ** 2 * np.exp(u[1])
        values = {
            "mu": level * (1 + theta / shape),
            "k": rate / level ** (1 if model == "CP" else theta),
            "D": np.sqrt(2 * rate * level ** (1 - theta) / shape),
        }
        return values | ({"theta": theta} if model == "GG" else {})

    def loss(u):
        value = loglik(params(u)) if np.abs(u).max() < 15 else np.nan
        return -value if np.isfinite(value) else 1e300

    correlation = np.clip(1 - np.mean(np.diff(x) ** 2) / (2 * sd**2), 0.05, 1 - 1e-6)
    starts = [
        [0, 0, rate, 0][: 3 + (model == "GG")] for rate in (np.log(-np.log(correlation)), -2, 0.7)
    ]
    options = {"xatol": 1e-3, "fatol": 1e-5, "maxfev": 500}
    return -min(
        optimize.minimize(
            loss, start + 0.1 * rng.normal(size=len(start)), method="Nelder-Mead", options=options
        ).fun
        for start in starts
    )


class Solution(NamedTuple):
    """`solve_on_chart`'s answers. Densities are per unit of x."""

    x: np.ndarray
    width: np.ndarray  # of each node's cell
    stationary: np.ndarray
    tau: float
    propagator: np.ndarray  # a row for each start


def solve_on_chart(drift, diffusion, limits, domain, cells, dt, starts):
    """Finite volumes, even in asinh x, log x or logit x; `starts` are indices of nodes.

    Errors are of second order in the cells' size. A kink must lie midway between the limits.
    """
    middle = sum(limits) / 2
    forward, backward = (lambda x: np.arcsinh(x - middle)), (lambda u: middle + np.sinh(u))
    if domain[0] == 0:
        forward, backward = (special.logit, special.expit) if domain[1] == 1 else (np.log, np.exp)
    points = backward(np.linspace(*forward(np.array(limits, float)), 2 * cells + 1))
    gauss, weights = np.polynomial.legendre.leggauss(3)
    inner = points[:-1, None] + np.diff(points)[:, None] * (gauss + 1) / 2
    pieces = (drift(inner) / diffusion(inner) ** 2) @ weights * np.diff(points)
    potential = np.append(0, np.cumsum(pieces))
    scale = np.exp(potential - potential.max()) + 1e-300
    x, width = points[::2], np.diff([points[0], *points[1::2], points[-1]])
    mass, flux = 2 * scale[::2] / diffusion(x) ** 2 * width, scale[1::2] / np.diff(x)
    mass, flux = mass / mass.sum(), flux / mass.sum()

    excess = mass * (x - mass @ x)
    carried = np.where(excess[:-1] < 0, np.cumsum(excess)[:-1], np.cumsum(excess[::-1])[-2::-1])
    tau = (carried**2 / flux).sum() / (excess @ x)

    # Steps of the L-stable Padé approximant e^z ≈ Re[c/(p - z)], of order three.
    steps, p, c = 200, 2 + 2**0.5 * 1j, -2 + 5 * 2**0.5 * 1j
    coupling = flux * dt / steps + 0j
    diagonal = p * mass + np.append(coupling, 0) + np.append(0, coupling)
    *factors, _ = linalg.lapack.zgttrf(-coupling, diagonal, -coupling)
    state = np.eye(len(x))[:, starts]
    for _ in range(steps if len(starts) else 0):
        state = mass[:, None] * linalg.lapack.zgttrs(*factors, c * state)[0].real
    return Solution(x, width, mass / width, tau, state.T / width)
