"""A series that comes out late, beside one that does not."""

import numpy as np
import pytest

import vppsim
from tests.plants import hourly, wind

WEATHER = 50 + np.random.default_rng(0).normal(0, 3, 40).repeat(24)


def scenarios_of(names, **more_series):
    series = {"price": hourly([50] * len(WEATHER)), "wind": hourly(WEATHER), **more_series}
    series["flat"] = {"data": series["price"], "known": "always"}
    day = series["price"].index[-1].date()
    tables = {
        "time": {"start": day, "end": day},
        "series": series,
        "market": {"price": "price"},
        "assets": {name: wind(capacity_mw=100, available_mw=name) for name in names},
        "forecast": {name: {"method": "supplied", "series": "flat"} for name in names},
    }
    observation = next(iter(vppsim.Simulation(vppsim.build_scenario(tables))))
    return observation.scenarios(names, 8).values


def late(hours):
    return {"data": hourly(WEATHER), "known": {"delay_hours": hours}}


def test_an_unused_late_series_leaves_the_scenarios_as_they_are():
    alone = scenarios_of(["wind"])["wind"]
    assert alone.std(axis=0).min() > 1
    assert scenarios_of(["wind"], unused=late(24 * 60))["wind"] == pytest.approx(alone)


def test_a_late_series_is_drawn_with_the_same_days_as_a_prompt_one():
    """Both forecasts are flat, so their errors on a day are equal."""
    drawn = scenarios_of(["wind", "twin"], twin=late(72))
    assert np.corrcoef(drawn["wind"][:, 0], drawn["twin"][:, 0])[0, 1] > 0.9
