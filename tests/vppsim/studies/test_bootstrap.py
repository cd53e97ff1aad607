from datetime import date

import numpy as np
import pytest
from pytest import approx

from vppsim.studies.bootstrap import resample, within_noise
from vppsim.studies.run_figures import tail_mean

START = date(2024, 1, 1)


def difference(first, second, seed=0):
    return resample(first, START, seed).less(resample(second, START, seed))


def test_pairing_cancels_what_two_runs_have_in_common():
    weather = np.random.default_rng(0).normal(0, 1000, 100)
    assert list(difference(weather + 1, weather).values()) == approx([100, 100, 100])


def test_the_width_for_independent_days_is_the_textbook_one():
    days = np.random.default_rng(1).normal(0, 1, 3000)
    found = difference(days, np.zeros(3000))
    assert found["high"] - found["low"] == approx(2 * 1.96 * np.sqrt(3000), rel=0.1)
    assert found == difference(days, np.zeros(3000)) != difference(days, np.zeros(3000), seed=1)


@pytest.mark.parametrize(("days", "correlation"), [(14, 0.0), (365, 0.5)])
def test_pure_noise_is_seldom_called_a_difference(days, correlation):
    # Resampling single days would raise a false alarm in a quarter of the correlated trials.
    noise = np.random.default_rng(2).normal(size=(300, days))
    for day in range(1, days):
        noise[:, day] += correlation * noise[:, day - 1]
    nothing = resample(np.zeros(days), START, 0)
    alarms = [not within_noise(resample(trial, START, 0).less(nothing)) for trial in noise]
    assert 0.01 < np.mean(alarms) < 0.11


def test_seeds_that_disagree_widen_the_interval():
    assert within_noise(difference([[1.0] * 30, [-1.0] * 30, [2.0] * 30], [[0.0] * 30] * 3))


def test_too_few_days_or_other_days_give_no_interval():
    assert within_noise(difference([1, 2, 3], [0, 0, 0])) is None
    assert resample([1] * 9, START, 0).less(resample([0] * 9, date(2025, 1, 1), 0))["low"] is None


def test_cvar_counts_the_last_of_the_worst_days_in_part():
    assert tail_mean(np.arange(30.0, 0, -1), 0.05) == approx((1 + 0.5 * 2) / 1.5)
