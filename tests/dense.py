"""Linear systems by the dense covariance of all their values, with SciPy alone."""

import numpy as np
from scipy import linalg, stats

import sweeps


def random_system(rng, n, correlated=True):
    """A stable community, its parameters, and its A, mean and Σ."""
    names = list("uvwyz"[:n])
    A = rng.normal(0, 0.6, (n, n))
    A -= np.eye(n) * (np.linalg.eigvals(A).real.max() + rng.uniform(0.2, 1))
    mean, D = rng.normal(0, 3, n), rng.uniform(0.5, 1.5, n)
    rho = np.corrcoef(rng.normal(size=(n, 8))).reshape(n, n) if correlated else np.eye(n)
    params = {}
    for i, u in enumerate(names):
        params |= {f"r_{u}": -A[i] @ mean, f"D_{u}": D[i]}
        params |= {f"a_{u}_{v}": A[i, j] for j, v in enumerate(names)}
        params |= {f"rho_{v}_{u}": rho[i, j] for j, v in enumerate(names[:i]) if correlated}
    model = sweeps.community(names, "linear", correlated=correlated)
    return model, params, A, mean, rho * np.outer(D, D)


def covariance(A, Sigma, t, exposure=0.0):
    """Over (t, variable) twice, of a stationary series or of its means over the exposures."""
    P, n = linalg.solve_continuous_lyapunov(A, -Sigma), len(A)
    exposure, inverse = np.broadcast_to(exposure, len(t)), np.linalg.inv(A)
    means = [inverse @ (linalg.expm(A * e) - np.eye(n)) / e if e else np.eye(n) for e in exposure]
    result = np.empty((len(t), n, len(t), n))
    for i, e in enumerate(exposure):
        half = inverse @ (means[i] - np.eye(n)) @ P / e if e else P / 2
        result[i, :, i] = half + half.T
        for j in range(i):
            result[i, :, j] = means[i] @ linalg.expm(A * (t[i] - e - t[j])) @ means[j] @ P
            result[j, :, i] = result[i, :, j].T
    return result.reshape(len(t) * n, -1)


def log_density(y, mean, cov, error=0.0):
    """Of y over (t, variable), with NaN for what is not measured."""
    seen, variance = ~np.isnan(y.ravel()), np.broadcast_to(error, y.shape).ravel() ** 2
    cov = (cov + np.diag(variance))[np.ix_(seen, seen)]
    return stats.multivariate_normal.logpdf((y - mean).ravel()[seen], cov=cov)
