"""Testing the best model's lead under observation error, without simulating.

A fit with error costs too much to repeat hundreds of times, so the lead's distribution is taken
from theory. Notation: dᵢ is the log ratio of point i's predictive densities under the best fit and
a rival, L = Σdᵢ is the lead, ω² = Σdᵢ² estimates its variance, and the best fit has q more
parameters. Each test gives a statistic Λ whose tail under the rival is ½χ²(q) + ½χ²(q + 1), as for
a wider model in which the best lies to one side of the rival. For q = 0 that is Φ(−√Λ).
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from sweeps.checks import Floats
from sweeps.core.comparison import TIE_TOLERANCE, Fit, best_fit
from sweeps.core.fits import Status
from sweeps.errors import InputError

Statistic = Callable[[Floats, int], float]

# Against a random walk the one extra parameter, the pull, follows Dickey and Fuller's test. Its
# square has its 95% and 99% points at 8.2 and 11.8; those of q = 3 are 8.8 and 12.5.
_UNIT_ROOT_FREEDOM = 2
# No point adds more to the variance in `true_rival_statistic`, where an outlier would reject.
_LARGEST_SQUARE = 1.0
_Z_95 = 1.959964


class Lead(NamedTuple):
    """Of the best fit over `rival`: L, ω², the standard error of ω², and its p-value."""

    rival: Fit
    size: float
    variance: float
    variance_error: float
    p_value: float

    @property
    def own_p_value(self) -> float:
        """The chance of so small a lead if the best is true: L then has the mean ω²/2."""
        omega = math.sqrt(self.variance)
        return float(ndtr(self.size / omega - omega / 2))


class Judgement(NamedTuple):
    """The fit with the lowest BIC, and its lead over each other model that can give the data.

    `runner_up` is its lead over the rival with the lowest BIC, which may be under another law.
    """

    best: Fit
    leads: list[Lead]
    runner_up: Lead

    @property
    def weakest(self) -> Lead:
        return _weakest(self.leads)

    def allowing(self, p_values: Mapping[str, float]) -> "Judgement":
        """With no rival's p-value below that which another test gives it."""
        leads = [
            lead._replace(p_value=max(lead.p_value, p_values.get(lead.rival.name, 0.0)))
            for lead in self.leads
        ]
        return self._replace(leads=leads)

    def names(self, model: str, significance: float) -> bool:
        """Whether this model is the best, and every rival is rejected."""
        return model == self.best.name and self.weakest.p_value <= significance


def judge(table: list[list[Fit]], fits_badly: Callable[[Fit], bool]) -> Judgement:
    """Test every rival under each of its laws, and keep the one that is hardest to reject.

    `table` has each model's fits. `fits_badly` says whether the residuals contradict one.
    """
    best = best_fit([each for own in table for each in own])
    able = [[each for each in own if each.status != Status.OUT_OF_DOMAIN] for own in table]
    rivals = [own for own in able if own and own[0].name != best.name]
    # A law that the data chose is only the nearest of a few to the true one.
    law_chosen = any(name in best.candidate.parameters.free for name in best.candidate.law.bounds)
    law_chosen &= any(len(own) > 1 for own in table)
    statistic = closer_model_statistic if law_chosen or fits_badly(best) else true_rival_statistic
    own_terms = point_terms(best)
    by_law = [[_lead(best, own_terms, each, statistic) for each in variants] for variants in rivals]
    # Any of the other models might have come out ahead of a true one.
    leads = [
        lead._replace(p_value=min(1.0, len(rivals) * lead.p_value))
        for lead in map(_weakest, by_law)
    ]
    second = best_fit([each for variants in rivals for each in variants])
    runner_up = next(lead for own in by_law for lead in own if lead.rival is second)
    return Judgement(best, leads, runner_up)


def _weakest(leads: list[Lead]) -> Lead:
    return max(leads, key=lambda lead: (lead.p_value, -lead.size))


def _lead(best: Fit, own: Floats, rival: Fit, statistic: Statistic) -> Lead:
    L = best.loglik - rival.loglik
    if math.isnan(L):
        return Lead(rival, 0.0, math.nan, math.nan, 1.0)
    with np.errstate(invalid="ignore"):
        d = own - point_terms(rival)
    d = d[np.isfinite(d)]
    # Points whose terms could not be computed count as one.
    d = np.append(d, L - d.sum())
    parameters = best.candidate.n_parameters
    q = max(0, parameters - rival.candidate.n_parameters)
    if math.isnan(rival.tau) and not math.isnan(best.tau):
        q += _UNIT_ROOT_FREEDOM
    # In the manner of Bartlett's correction: the share of points that the estimates leave over.
    spare = 1 - (parameters + 1) / best.data.points
    p_value = tail(spare * statistic(d, q), q) if L > TIE_TOLERANCE and spare > 0 else 1.0
    return Lead(rival, L, float(d @ d), math.sqrt(np.sum(d**4)), p_value)


def true_rival_statistic(d: Floats, q: int) -> float:
    """Against the hypothesis that the rival is true.

    L is then normal with mean −ω²/2 and variance ω², so Λ = (L/ω + ω/2)² (Cox's test). Over all ω
    that is least at ω² = 2L, where Λ = 2L. This safe value is taken unless ω² is larger and q = 0.
    """
    L, variance = d.sum(), np.minimum(d**2, _LARGEST_SQUARE).sum()
    omega = math.sqrt(2 * L if q else max(variance, 2 * L))
    return float((L / omega + omega / 2) ** 2)


def closer_model_statistic(d: Floats, q: int) -> float:
    """Against the hypothesis that the rival is as close to the truth, which may be neither.

    L then has mean 0, so Λ = L²/ω² (Vuong's test). That fails for models that nearly coincide,
    where 2L is the smaller and holds.
    """
    L = d.sum()
    return float(min(L**2 / (d @ d), 2 * L))


def tail(statistic: float, q: int) -> float:
    """The p-value of Λ."""
    return float(((chdtrc(q, statistic) if q else 0.0) + chdtrc(q + 1, statistic)) / 2)


def chance_of_correct_choice(best: Fit, lead: Lead) -> Floats:
    """How often BIC picks the true one of two such models, with the ends of a 95% interval.

    The true one's lead is taken as normal, with mean ω²/2 and variance ω².
    """
    variance = lead.variance + np.array([0.0, -_Z_95, _Z_95]) * lead.variance_error
    omega = np.sqrt(np.maximum(variance, np.finfo(float).tiny))
    extra = best.candidate.n_parameters - lead.rival.candidate.n_parameters
    penalty = extra * math.log(best.data.points) / 2
    return (ndtr(omega / 2 - penalty / omega) + ndtr(omega / 2 + penalty / omega)) / 2


def point_terms(fit: Fit) -> Floats:
    """log p(yᵢ | the earlier points), shaped like the values; NaN where there is none."""
    try:
        return fit.target.terms(fit.theta)
    except InputError:  # estimates without a stationary distribution
        return np.full(fit.data.values.shape, np.nan)
