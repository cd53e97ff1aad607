import numpy as np
import pandas as pd
import pytest

from scenarios.series.weather import place_of
from vppsim import build_scenario

QUANTITIES = ["price", "wind", "solar", "load", "wind_speed", "irradiance", "temperature", "inflow"]


def scenario(start="2025-01-01", end="2025-12-31", timezone="Europe/Berlin", minutes=60, seed=1, **more):
    series = {name: {"kind": "synthetic", "quantity": name} for name in QUANTITIES}
    series |= {f"{name}_forecast": {"kind": "synthetic_forecast", "quantity": name} for name in QUANTITIES}
    time = {"start": start, "end": end, "timezone": timezone, "step_minutes": minutes}
    return build_scenario({"seed": seed, "time": time, "series": series | more, "market": {"price": "price"}})


@pytest.fixture(scope="module")
def year():
    return scenario().series().tz_convert("Europe/Berlin").loc["2025"]


def test_a_date_keeps_its_values_when_the_period_changes(year):
    week = scenario("2025-08-04", "2025-08-10").series().tz_convert("Europe/Berlin")
    assert len(week) > 24 * 180  # it brings its own history
    pd.testing.assert_frame_equal(week, year.loc[week.index], check_exact=True)


def test_the_seed_and_the_site_change_the_weather(year):
    other = scenario(seed=2, near={"kind": "synthetic", "quantity": "wind", "site": 1}).series()
    assert abs(other["wind"].corr(year["wind"].tz_convert("UTC"))) < 0.25
    assert 0.5 < other["near"].corr(other["wind"]) < 0.85


def test_shorter_steps_tell_the_same_story(year):
    fine = scenario("2025-03-25", "2025-04-05", minutes=15).series().loc["2025-03-25":"2025-04-04"]
    hourly = fine.resample("h").mean().tz_convert("Europe/Berlin")
    assert (hourly.corrwith(year.loc[hourly.index]) > 0.98).all()


def test_the_year_has_seasons_nights_and_weekends(year):
    winter, summer = (year[year.index.month.isin(months)].mean() for months in ([12, 1, 2], [6, 7, 8]))
    assert summer["solar"] > 3 * winter["solar"]
    assert summer["temperature"] > winter["temperature"] + 12
    assert summer["inflow"] > 2 * winter["inflow"]
    assert winter["wind"] > summer["wind"]
    assert winter["load"] > summer["load"]
    assert (year[["solar", "solar_forecast"]].between_time("23:00", "03:00") == 0).all(axis=None)
    assert year["load"][year.index.day_of_week == 6].mean() < year["load"][year.index.day_of_week == 2].mean()
    assert year[["wind", "solar"]].stack().between(0, 1).all()


def test_wind_and_sun_push_the_price_down_and_sometimes_below_zero(year):
    assert year["price"].corr(year["wind"]) < -0.3
    assert year["price"].corr(year["solar"]) < -0.3
    assert 0.005 < (year["price"] < 0).mean() < 0.08
    unmoved = scenario(price={"kind": "synthetic", "quantity": "price", "weather_effect": 0}).series()
    assert abs(unmoved["price"].corr(unmoved["wind"])) < 0.2


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_published_forecast_errs_for_hours_and_cannot_be_turned_into_the_truth(year, name):
    error = year[name] - year[f"{name}_forecast"]
    assert error.autocorr() > 0.7
    assert 0.04 < error.std() / year[name].std() < 0.5
    # No mix of all the forecasts for the hours around explains much of the error.
    around = pd.concat([year.filter(like="_forecast").shift(lag) for lag in range(-3, 4)], axis=1)[3:-3]
    _, (unexplained,), *_ = np.linalg.lstsq(around, error[3:-3])
    assert unexplained > 0.85 * (error**2).sum()


def test_only_forecasts_are_known_ahead():
    series = scenario(end="2025-01-01").inputs.series
    known = [series[name].known for name in ("price", "wind", "wind_forecast")]
    assert known == ["auction", "measured", "day_ahead"]


@pytest.mark.parametrize("zone", ["Australia/Sydney", "America/Los_Angeles", "Asia/Kolkata", "UTC", "CET"])
def test_the_sun_follows_the_time_zone(zone):
    solar = scenario(timezone=zone).series()["solar"].tz_convert(zone).loc["2025"]
    assert solar.groupby(solar.index.hour).mean().idxmax() in (11, 12, 13)
    assert (solar["2025-12"].mean() > solar["2025-06"].mean()) == (zone == "Australia/Sydney")


def test_a_zone_lies_at_its_city():
    assert place_of("Europe/Madrid") == pytest.approx((40.4, -3.7), abs=0.05)
    assert place_of("Etc/GMT+5") == (45, -75)
