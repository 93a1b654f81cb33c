"""The autocorrelation function and the correlation time of a series."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.integrate import cumulative_trapezoid
from scipy.signal import fftconvolve

from sweeps.analysis.series import rows_and_times
from sweeps.checks import check_number
from sweeps.errors import InputError

_CUTOFF_TAUS = 5.0
_RESOLVED_TAUS = 50.0
_MOST_SLOTS = 2**24


def autocorrelation(
    x: Any,
    *,
    dt: float | None = None,
    t: Any = None,
    step: float | None = None,
    max_lag: float | None = None,
) -> xr.Dataset:
    """The autocorrelation function about the sample mean, for even or uneven times.

    Times are rounded to a lattice, and each lag averages over the pairs of points that many
    slots apart. Nothing is interpolated, and the cost is that of an FFT of the lattice.

    Parameters
    ----------
    x : array_like or xarray.DataArray, shape (M,) or (replicates, M)
        Rows are pooled as runs of one process. NaN is a missing point.
    dt, t : float or array_like of shape (M,), optional
        The sampling interval, or the times. By default the coordinate `t` of `x`.
    step : float, optional
        Spacing of the lattice, in the unit of the times. By default the median gap.
    max_lag : float, optional
        By default half the duration, or as much of that as fits in memory.

    Returns
    -------
    xarray.Dataset
        `correlation`, its standard `error` (Bartlett's, approximate for uneven times) and the
        number of `pairs`, over `lag`: the pairs' mean distance in time, starting with 0.
    """
    rows, times = rows_and_times(x, dt, t)
    if np.nanmin(rows) == np.nanmax(rows):
        raise InputError("x is constant, so it has no autocorrelation; give a series that varies.")
    gaps = np.diff(times)
    step = float(np.median(gaps)) if step is None else check_number("step", step, positive=True)
    if np.allclose(gaps, step, rtol=1e-4, atol=0):
        step = float(gaps.mean())
    slots = np.round((times - times[0]) / step)
    lags = slots[-1] // 2
    if max_lag is not None:
        lags = np.floor(check_number("max_lag", max_lag, positive=True) / step + 1e-6)
    lags = max(1, min(lags, slots[-1]))
    # No pair that we count spans a gap longer than the longest lag, so such gaps are closed up.
    while np.minimum(np.diff(slots), lags + 1).sum() > max(_MOST_SLOTS, 2 * len(times)):
        if max_lag is not None:
            raise InputError(f"max_lag spans {lags:.0f} steps of {step:g}; raise step or lower it.")
        lags //= 2
    where = np.append(0, np.minimum(np.diff(slots), lags + 1).cumsum()).astype(int)

    centred = (rows - np.nanmean(rows)) / np.nanstd(rows)
    offsets = (times - times[0]) / step - slots
    sums = np.zeros((3, int(lags) + 1))
    for row in centred:
        sums += _pair_sums(row, where, offsets, int(lags))
    products, pairs, shifts = sums[0], sums[1], sums[2]
    pairs = np.round(pairs)
    seen = pairs > 0
    lag = np.append(0, step * (np.flatnonzero(seen) + np.round(shifts[seen] / pairs[seen], 6)))
    points = np.isfinite(rows).sum()
    correlation = np.append(1, products[seen] / pairs[seen])
    pairs = np.append(points, pairs[seen]).astype(int)
    order = np.argsort(lag, kind="stable")
    lag, correlation, pairs = lag[order], correlation[order], pairs[order]
    # A gap adds to the time observed only as far as the process remembers across it.
    memory = max(step, 2 * _integrate(lag, correlation)[1])
    observed = step + sum(np.minimum(np.diff(times[np.isfinite(r)]), memory).sum() for r in rows)
    error = _bartlett(lag, correlation, pairs, observed / step, step)
    return xr.Dataset(
        {"correlation": ("lag", correlation), "error": ("lag", error), "pairs": ("lag", pairs)},
        {"lag": lag},
        {"step": step, "observed": float(observed)},
    )


def correlation_time(
    x: Any,
    *,
    dt: float | None = None,
    t: Any = None,
    step: float | None = None,
    max_lag: float | None = None,
) -> xr.Dataset:
    """The correlation time τ, the integral of the autocorrelation function.

    The trapezoid sum is cut off at the first lag beyond five times the sum so far, past which
    there is mostly noise. It cannot fall much below half the sampling interval.

    Parameters
    ----------
    x, dt, t, step, max_lag
        As for `autocorrelation`.

    Returns
    -------
    xarray.Dataset
        That of `autocorrelation`, and these scalars in the unit of the times: `tau`, its
        standard error `tau_error`, and the `cutoff`. `resolved` is false if the lags up to the
        cutoff lie more than τ apart (τ is then too large), or if the data cover under 50 τ or the
        lags end before the cutoff (τ is then likely too small).
    """
    result = autocorrelation(x, dt=dt, t=t, step=step, max_lag=max_lag)
    lag, observed = result["lag"].values, result.attrs["observed"]
    end, tau, reached = _integrate(lag, result["correlation"].values)
    # Madras and Sokal's variance; where pairs are scarce, the lags' own noise adds to it.
    scarce = np.maximum(1 / result["pairs"].values - result.attrs["step"] / observed, 0)
    variance = 4 * tau**2 * lag[end] / observed + (np.diff(lag)[:end] ** 2 @ scarce[1 : end + 1])
    dense = np.diff(lag)[:end].max(initial=0) <= tau
    return result.assign(
        tau=tau,
        tau_error=np.sqrt(variance),
        cutoff=lag[end],
        resolved=bool(reached and dense and observed >= _RESOLVED_TAUS * tau),
    )


def _pair_sums(row: NDArray, where: NDArray, offsets: NDArray, lags: int) -> NDArray:
    """Over the pairs of distinct points at each lag: sums of products, of 1, and of offsets."""
    known = np.isfinite(row)
    row, where, offsets = row[known], where[known], offsets[known]
    sums = np.zeros((3, lags + 1))
    if not len(row):
        return sums
    size = next_fast_len(int(where[-1]) + lags + 2, real=True)
    values, ones, shifts = (rfft(np.bincount(where, w), size) for w in (row, None, offsets))
    spectra = np.abs(values) ** 2, np.abs(ones) ** 2, ones.conj() * shifts - shifts.conj() * ones
    for total, spectrum in zip(sums, spectra, strict=True):
        total[:] = irfft(spectrum, size)[: lags + 1]
    # Within one slot the transform counts each pair twice, and each point with itself.
    sums[:2, 0] = (sums[:2, 0] - [row @ row, len(row)]) / 2
    before = np.arange(len(row)) - np.searchsorted(where, where)
    after = np.searchsorted(where, where, side="right") - np.arange(len(row)) - 1
    sums[2, 0] = offsets @ (before - after)
    return sums


def _integrate(lag: NDArray, correlation: NDArray) -> tuple[int, float, bool]:
    """The position of the cutoff, the integral up to it, and whether the lags reach that far."""
    running = cumulative_trapezoid(correlation, lag, initial=0)
    past = np.flatnonzero(lag > _CUTOFF_TAUS * running)
    end = int(past[0]) if len(past) else len(lag) - 1
    return end, max(float(running[end]), 0.0), bool(len(past))


def _bartlett(
    lag: NDArray, correlation: NDArray, pairs: NDArray, slots: float, step: float
) -> NDArray:
    """Standard errors, taking the true correlation to be the measured one up to the cutoff."""
    cutoff = lag[_integrate(lag, correlation)[0]]
    half = np.interp(np.arange(round(cutoff / step) + 1) * step, lag, correlation)
    both = np.concatenate([half[:0:-1], half])
    overlap = fftconvolve(both, both)[len(both) - 1 :]

    def at(values: NDArray, times: NDArray) -> NDArray:
        return np.interp(times / step, np.arange(len(values)), values, right=0.0)

    rho = at(half, lag)
    variance = (1 + 2 * rho**2) * overlap[0] + at(overlap, 2 * lag) - 4 * rho * at(overlap, lag)
    # Missing pairs add independent noise, which the slow common fluctuations do not feel.
    scarce = (1 + rho**2) * np.maximum(1 / pairs - 1 / slots, 0)
    # Towards the longest lags, ever less of the series overlaps with its shifted self.
    most = np.maximum.accumulate(pairs[:0:-1])[::-1]
    common = np.maximum(variance[1:], 0) / slots * most[:1] / most
    return np.append(0.0, np.sqrt(common + scarce[1:]))
