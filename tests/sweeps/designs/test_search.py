"""The search, on planted surfaces P(dt, M) whose best design is known."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

from sweeps.designs.goal import Goal, Trial
from sweeps.designs.guided import Abandoned, Guide
from sweeps.designs.schedules import EVEN, Limits, Space, span
from sweeps.designs.search import CONFIRMING, Search, find_threshold

GOAL = Goal(("a", "b"), 0.95)


def peaked(dt, M):
    """As for the rate of an OU process: best at dt = 0.797, where 0.95 takes M = 1671."""
    return ndtr(0.1 * math.sqrt(M * dt**2 / math.expm1(2 * dt)))


def flat(dt, M):
    """Every dt is as good, so the best trial is always a lucky one."""
    return ndtr(0.04 * math.sqrt(M))


def planted(surface, seed, pattern=EVEN, max_M=100_000, **limits):
    def measure(stage, dts, M, replicates):
        def successes(dt):
            # As in a sweep: a cell's series are the same whenever it is asked for.
            rng = np.random.default_rng([seed, len(stage), M, int(dt * 1e12)])
            return tuple((rng.random((replicates, 2)) < surface(dt, M)).sum(0))

        return [Trial(dt, M, replicates, successes(dt)) for dt in dts]

    return Search(GOAL, Space(pattern, Limits.of(max_M, **limits), [1.0]), 750, measure)


def search(*arguments, **limits):
    run = planted(*arguments, **limits)
    return run, run.run()


def guide(run, worth=1.0, doubt=""):
    """By a prediction of `peaked` that takes each point to be worth so many."""

    def predict(dt, lengths):
        return np.array([peaked(dt, worth * M) for M in lengths]), np.full(len(lengths), doubt)

    return Guide(run, predict).run()


def needed(surface, dt):
    return brentq(lambda M: surface(dt, M) - GOAL.probability, 1, 1e7)


@pytest.mark.parametrize("seeds", [25, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("surface", [peaked, flat])
def test_advice_is_safe_near_the_best_and_its_interval_covers(surface, seeds):
    safe, covered, excess, luck = [], [], [], []
    for seed in range(seeds):
        _, (trial, found) = search(surface, seed)
        safe.append(surface(trial.dt, trial.M) >= GOAL.probability)
        covered.append(found.low <= needed(surface, trial.dt) <= trial.M)
        excess.append(trial.M / needed(surface, 0.797))
        luck.append(trial.p - surface(trial.dt, trial.M))
    assert np.mean(safe) >= 0.95
    assert np.mean(covered) >= 0.88
    assert np.median(excess) < 1.3
    assert abs(np.mean(luck)) < 0.001 + 0.01 / seeds**0.5  # One P is uncertain by 0.005.


def test_it_costs_a_few_confirmations():
    run, (trial, _) = search(peaked, 0)
    points = sum(each.M * each.series for each in run.trials.values())
    assert points < 5 * trial.M * trial.series


@pytest.mark.parametrize("pattern", [EVEN, (1.0, 1.0, 7.0)])
def test_every_trial_keeps_to_the_limits(pattern):
    run, (_, found) = search(peaked, 1, pattern, max_M=9000, max_duration=3000 / 3.3, min_dt=0.03)
    assert found is not None or pattern != EVEN
    for trial in run.trials.values():
        assert trial.M <= 9000
        assert trial.dt >= 0.03
        assert trial.dt * span(pattern, trial.M) <= 3000 / 3.3 * (1 + 1e-9)


def test_a_short_duration_is_made_up_for_by_more_points():
    _, (trial, found) = search(peaked, 2, max_duration=800)
    exact = brentq(lambda M: peaked(800 / (M - 1), M) - 0.95, 100, 1e6)
    assert found.low <= exact <= trial.M < 2.5 * exact
    assert trial.dt * (trial.M - 1) == pytest.approx(800, rel=0.011)


@pytest.mark.parametrize("limits", [{"max_M": 900}, {"max_duration": 300}, {"min_dt": 8}])
def test_a_goal_beyond_the_limits_is_never_claimed(limits):
    for seed in range(4):
        run, (trial, found) = search(peaked, seed, **limits)
        assert found is None
        assert run.space.most_points == trial.M
        assert trial.interval()[1] < GOAL.probability


@pytest.mark.slow
def test_a_goal_just_beyond_the_limits_is_seldom_claimed():
    most = int(0.95 * needed(flat, 1))
    assert sum(search(flat, seed, max_M=most)[1].threshold is not None for seed in range(40)) <= 2


def test_a_dt_at_which_p_levels_off_is_given_up():
    def biased(dt, M):
        return min(flat(dt, 8 * M), 0.9) if dt > 0.1 else flat(dt, M)

    _, (trial, found) = search(biased, 3)
    assert found is not None
    assert trial.dt <= 0.1
    assert 1.5 * needed(flat, 1) > trial.M


def test_an_easy_goal_takes_the_fewest_points():
    _, (trial, _) = search(lambda dt, M: 1.0, 0)
    assert trial.M == 3


def test_a_failed_confirmation_raises_m():
    def measure(stage, dts, M, replicates):
        p = flat(0, M / 1.5 if stage == CONFIRMING else M)
        return [Trial(dt, M, replicates, (p * replicates,) * 2) for dt in dts]

    trial, _ = Search(GOAL, Space(EVEN, Limits(100_000), [1.0]), 750, measure).run()
    assert 1.5 <= trial.M / needed(flat, 1) < 1.9


def test_the_threshold_of_exact_trials_is_exact():
    trials = [Trial(1.0, M, 10**5, (flat(1, M) * 10**5,) * 2) for M in (1200, 1500, 2200)]
    found = find_threshold(GOAL, trials)
    assert pytest.approx(needed(flat, 1), rel=0.01) == found.M
    assert found.exponent == pytest.approx(0.5, rel=0.06)


def test_a_prediction_with_its_usual_error_gives_safe_advice_from_one_sweep():
    safe, covered, sweeps, excess = [], [], [], []
    for seed, worth in enumerate(np.exp(np.random.default_rng(0).normal(0, 0.1, 60))):
        run = planted(peaked, seed)
        try:
            trial, found = guide(run, worth)
        except Abandoned:
            trial, found = run.run()
        safe.append(peaked(trial.dt, trial.M) >= GOAL.probability)
        covered.append(found.low <= needed(peaked, trial.dt) <= trial.M)
        excess.append(trial.M / needed(peaked, 0.797))
        sweeps.append(len(run.trials))
    assert np.mean(safe) >= 0.95
    assert np.mean(covered) >= 0.9
    assert np.mean(np.equal(sweeps, 1)) >= 0.88
    assert np.median(excess) < 1.35


@pytest.mark.parametrize(
    ("prediction", "reason"),
    [({"worth": 3}, "and a sweep 0.8"), ({"worth": 0.3}, "gave P"), ({"doubt": "why"}, "why")],
)
def test_a_wrong_or_doubtful_prediction_is_abandoned(prediction, reason):
    with pytest.raises(Abandoned, match=reason):
        guide(planted(peaked, 0), **prediction)


def test_a_predicted_design_keeps_to_the_limits():
    trial, found = guide(planted(peaked, 0, max_duration=900))
    assert found is not None
    assert trial.dt * (trial.M - 1) <= 900
    assert peaked(trial.dt, trial.M) >= GOAL.probability
    trial, found = guide(planted(peaked, 0, max_M=400))
    assert found is None
    assert (trial.dt, trial.M) == (1, 400)
