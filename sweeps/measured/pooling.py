"""How the evidence of a pooled fit grows as series are added."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweeps.execution.mapping import Placement, run_all
from sweeps.inference.batch import Fits
from sweeps.inference.candidates import Candidates
from sweeps.inference.checks import check_count
from sweeps.inference.likelihoods import LikelihoodLike
from sweeps.inference.winners import bic
from sweeps.measured.calibration import row_seeds
from sweeps.measured.comparison import Comparison, Sample
from sweeps.measured.loading import load, poolable, pooled_sample


def pooled_curve(
    candidates: Candidates,
    data: Any,
    *,
    steps: int = 20,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """The pooled log-likelihood against the number of series, refitted as they are added in order.

    Parameters
    ----------
    steps : int
        How many pool sizes to fit, evenly spaced up to all the series that every candidate takes.
    candidates, data, and the rest
        As in `fit_measured`.

    Returns
    -------
    Dataset
        `loglik`, `bic` and `status` over (members, candidate), and `points` over members.
    """
    steps = check_count("steps", steps, 1)
    comparison = Comparison.of(candidates, likelihood, initial, fixed, priors)
    placement = Placement(client, workers, scheduler, progress)
    series = poolable(load(data, options), comparison)
    steps = min(steps, len(series))
    sizes = np.arange(1, steps + 1) * len(series) // steps
    samples = [pooled_sample(series[:size]) for size in sizes]
    points = np.array([sample.points for sample in samples])
    work = partial(_fit_pool, comparison=comparison, seed=check_count("seed", seed, 0))
    seconds = [comparison.seconds(n) for n in points]
    fits = run_all(work, samples, seconds, placement, warm_up=comparison.warm_up)
    loglik, log_prior, status = (
        np.array([[getattr(fit, name)[0] for fit in pool] for pool in fits])
        for name in ("loglik", "log_prior", "status")
    )
    free = [candidate.n_parameters for candidate in comparison.candidates]
    dims = ("members", "candidate")
    return xr.Dataset(
        {
            "loglik": (dims, loglik),
            "bic": (dims, bic(loglik, free, points[:, None], log_prior)),
            "status": (dims, status),
            "points": ("members", points),
        },
        coords={"members": sizes, "candidate": np.array(comparison.names, dtype=object)},
        attrs={"notes": series.attrs.get("notes", ""), "comparison": comparison.to_json()},
    )


def _fit_pool(sample: Sample, comparison: Comparison, seed: int) -> list[Fits]:
    return comparison.fit(*sample, row_seeds(seed, sample), pooled=True)
