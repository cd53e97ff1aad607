import subprocess
import sys
from datetime import time

import numpy as np
import pytest

from forecasts import scores
from forecasts.methods.weather_inputs import WeatherInputs
from sim.time.known import DayBefore

WEATHER = {"method": "weather", "regressors": ["east", "north"], "refit_days": 7}


def test_a_power_curve_and_its_spread_are_learnt_from_wind_components(make_world):
    world = make_world(history=150, days=6)
    curve = 1 + 8 / (1 + np.exp(-1.5 * (np.hypot(world.data["east"], world.data["north"]) - 5)))
    world.data["wind"] = curve + np.random.default_rng(0).uniform(-1, 1, len(curve))
    provider, feed, levels = world.provider(wind=WEATHER, hours=0), world.feed(), np.array([0.1, 0.5, 0.9])
    made = np.hstack(
        [
            provider.quantiles(feed.at_gate(d), "wind", *world.calendar.span(d), levels)
            for d in world.calendar.days
        ]
    )
    misses = made - curve[world.calendar.first_step :]
    # The noise is even from -1 to 1, so its quantiles are -0.8, 0 and 0.8.
    assert misses.mean(axis=1) == pytest.approx([-0.8, 0, 0.8], abs=0.25)
    assert np.abs(misses[1]).mean() < 0.35
    assert scores.mae(world.data["wind"][world.calendar.first_step :], made[1]) < 0.65  # at best 0.5


def test_components_are_paired_by_their_values_in_any_order():
    east, frost, north, pressure = np.random.default_rng(0).normal(0, 1, (4, 500))
    inputs = WeatherInputs.learn(np.array([east, frost, north, pressure + 1000]), np.hypot(east, north) ** 2)
    assert (inputs.pairs, inputs.leading) == ([(0, 2)], 4)


def test_weather_that_comes_out_after_the_gate_is_used_from_then_on(make_world):
    world = make_world(history=40)
    world.known |= dict.fromkeys(["east", "north"], DayBefore(day_before=time(18)))
    feed, window = world.feed(), world.window(hours=0)
    provider, evening = world.provider(wind=WEATHER), feed.at(world.calendar.start_s(window[0] - 5))
    gate = feed.at_gate(world.calendar.first_day)
    assert np.array_equal(
        provider.point(gate, "wind", *window), world.provider().point(gate, "wind", *window)
    )
    windy = provider.point(evening, "wind", *window)
    for name in ("east", "north"):
        world.data[name][window[0] :] /= 3
    calm = world.provider(wind=WEATHER).point(world.feed().at(evening.moment_s), "wind", *window)
    assert windy.mean() - calm.mean() > 2  # the world's output is the speed, which falls from 8 to under 3


@pytest.mark.parametrize(
    ("fault", "reason"), [("young", "too little history"), ("measured", "known ahead"), ("gap", "has a gap")]
)
def test_without_weather_the_series_own_history_stands_in(make_world, fault, reason):
    world = make_world(history=12 if fault == "young" else 30)
    window = world.window(hours=0)
    if fault == "measured":
        del world.known["east"], world.known["north"]
    elif fault == "gap":
        world.data["east"][window[0] :] = np.nan
    provider = world.provider(wind=WEATHER)
    own = world.provider(wind={"refit_days": 7}).point(world.gate, "wind", *window)
    assert np.array_equal(provider.point(world.gate, "wind", *window), own)
    assert any(reason in note["reason"] for note in provider.notes(world.calendar.first_day))


def test_scikit_learn_is_loaded_only_for_a_fit():
    code = "import sys, forecasts.provider; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
