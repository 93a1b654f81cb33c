"""How the evidence of a pooled fit grows as series are added."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweeps.checks import check_count
from sweeps.core.likelihoods import LikelihoodLike
from sweeps.estimate.candidates import Candidates
from sweeps.sweep.mapping import Placement, run_all
from sweeps.verdicts.calibration import row_seeds
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.fitted import Fitted, lowest_bic
from sweeps.verdicts.samples import Sample, pooled_sample
from sweeps.verdicts.setting import FitOptions, set_up


def pooled_curve(
    candidates: Candidates,
    data: Any,
    *,
    steps: int = 20,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    observation: str | None = None,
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
    placement = Placement(client, workers, scheduler, progress)
    fitting = FitOptions(likelihood, initial, fixed, priors, observation)
    series, comparison = set_up(candidates, data, options, fitting, pooled=True)
    steps = min(steps, len(series))
    sizes = np.arange(1, steps + 1) * len(series) // steps
    samples = [pooled_sample(series[:size]) for size in sizes]
    work = partial(_fit_pool, comparison=comparison, seed=check_count("seed", seed, 0))
    seconds = list(map(comparison.seconds, samples))
    pools = run_all(work, samples, seconds, placement, warm_up=comparison.warm_up)
    dims = ("members", "candidate")
    return xr.Dataset(
        {
            "loglik": (dims, [[each.loglik for each in pool] for pool in pools]),
            "bic": (dims, [[each.bic for each in pool] for pool in pools]),
            "status": (dims, [[each.fits.status[0] for each in pool] for pool in pools]),
            "points": ("members", [sample.points for sample in samples]),
        },
        coords={"members": sizes, "candidate": np.array(comparison.names, dtype=object)},
        attrs={"notes": series.attrs.get("notes", ""), "comparison": comparison.to_json()},
    )


def _fit_pool(sample: Sample, comparison: Comparison, seed: int) -> list[Fitted]:
    return [lowest_bic(own) for own in comparison.fit_options(sample, row_seeds(seed, sample))]
