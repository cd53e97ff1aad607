"""Where a series' known values end must leave no shape in its forecast."""

import numpy as np
import pytest

import vppsim
from forecasts.methods.seams import carry_into_late_hours, without_daily_wrap
from tests.plants import hourly, wind


def test_late_hours_go_on_from_the_last_known_one():
    """A series that rises by 1 an hour is 24 above the day before, and has been for all of its past."""
    rising = np.arange(8 * 24.0)
    filled = np.concatenate([rising[:-3], rising[-27:-24]])
    retention = 164 / 165  # of 165 equal daily changes, 164 have one before them
    expected = rising[-27:-24] + 24 * (retention ** np.arange(1, 4))
    assert carry_into_late_hours(filled, 3)[-3:] == pytest.approx(expected)


def test_a_jump_at_the_wrap_is_spread_over_twelve_hours():
    history = np.arange(7 * 24.0)
    forecast = np.repeat([12.0, 0.0], [24, 12])
    blended = without_daily_wrap(forecast, history)
    assert blended[18:30] == pytest.approx(np.arange(11.5, 0, -1))
    assert blended.sum() == pytest.approx(forecast.sum())


def test_a_step_that_the_series_takes_every_day_is_kept():
    shift_work = np.repeat([5.0, 1.0], 12)
    history = np.tile(shift_work, 7) + np.arange(7 * 24) / 100
    forecast = 1.4 * np.tile(shift_work, 2)[:36]
    assert without_daily_wrap(forecast, history) == pytest.approx(forecast)


@pytest.mark.parametrize("late_hours", [0, 3])
def test_the_bid_for_a_smooth_series_is_smooth_wherever_its_data_ends(late_hours):
    hours = np.arange(60 * 24)
    output_mw = 6 + 2 * np.sin(hours / 29) + 2 * np.sin(hours / 47) + np.sin(hours / 17)
    price = hourly([50] * len(hours))
    day = price.index[-1].date()
    tables = {
        "time": {"start": day, "end": day},
        "series": {"price": price[:-24], "wind": hourly(output_mw[: -36 - late_hours])},
        "market": {"price": "price", "imbalance": {"spread": 0.2}},
        "assets": {"wind": wind(capacity_mw=12, available_mw="wind")},
    }
    bid_mwh = vppsim.bid(vppsim.build_scenario(tables), day).bid["bid_mwh"]
    assert bid_mwh.diff().abs().max() < np.abs(np.diff(output_mw)).max()
