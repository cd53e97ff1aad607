from datetime import date, timedelta

import numpy as np
import pytest

from forecasts import scores
from sim.time.calendar import Calendar


def test_point_scores_leave_gaps_out():
    actual, forecast = np.array([10, 20, np.nan]), np.array([13.0, 16, 5])
    assert scores.mae(actual, forecast) == 3.5
    assert scores.rmse(actual, forecast) == pytest.approx(12.5**0.5)
    assert scores.bias(actual, forecast) == -0.5
    assert scores.rmae(actual, forecast, np.array([np.nan, 28, 0])) == 0.5
    assert np.isnan(scores.rmae(actual, forecast, actual))


def test_crps_by_hand():
    # E|X - 1| = 0.25 × 1 + 0.75 × 3 = 2.5, and E|X - X'| / 2 = 0.25 × 0.75 × 4 = 0.75.
    assert scores.crps(np.ones(1), np.array([[4.0], [0]]), np.array([0.75, 0.25])) == pytest.approx(1.75)


def test_quantiles_agree_with_numpy_and_coverage_includes_the_ends():
    rng = np.random.default_rng(0)
    values, chances = rng.random((9, 5)), rng.dirichlet(np.ones(9))
    expected = np.quantile(values, [0.1, 0.9], axis=0, weights=chances, method="inverted_cdf")
    assert np.array_equal(scores.quantiles(values, chances, (0.1, 0.9)), expected)
    assert scores.coverage(np.array([0, 1, 2, 3, np.nan]), np.zeros(5), np.full(5, 2.0)) == 0.75


def test_diebold_mariano_agrees_with_a_newey_west_regression():
    from statsmodels.regression.linear_model import OLS

    first, second = np.random.default_rng(0).random((2, 200))
    fit = OLS(first - second, np.ones(200)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": False}
    )
    assert scores.diebold_mariano(first, second) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))
    assert scores.diebold_mariano(first, first) == (0, 1)


@pytest.mark.parametrize("start", [date(2025, 3, 24), date(2025, 10, 20)])
@pytest.mark.parametrize("step", [60, 15])
def test_last_week_is_the_same_clock_time_across_a_clock_change(start, step):
    calendar = Calendar(start, start + timedelta(days=15), "Europe/Berlin", step, history_days=7)
    values = 10_000.0 * calendar.step_days + calendar.clock_minutes
    gap = values - scores.week_before(values, calendar)
    assert np.isnan(gap[: calendar.first_step]).all()
    # A week after spring's change there is no 02:00 to look back to, so 01:00 stands in.
    skipped = (start.month == 3) & (calendar.step_days == 20) & (calendar.clock_minutes // 60 == 2)
    assert np.array_equal(gap[calendar.first_step :], (70_000 + 60 * skipped)[calendar.first_step :])
