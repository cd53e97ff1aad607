"""An outage under way is forecast to end. Every expected value is worked by hand."""

from datetime import date, time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vppsim
from forecasts.provider import ForecastProvider, Target
from forecasts.settings import ForecastSettings, UncertaintySettings
from sim.assets import Thermal
from sim.time.calendar import Calendar
from sim.time.known import Delayed
from sim.time.series import Feed, Series
from vppsim.folder.provenance import write_scenario
from vppsim.jobs.assembly import forecast_settings


class Unit:
    """An availability with 30 days of history. Steps are counted from the first gate, so -1 ends at it."""

    def __init__(self, *outages, usual=1.0, high=1.0, step=60, known="measured", **settings):
        self.calendar = Calendar(date(2025, 1, 10), date(2025, 1, 25), "UTC", step, time(12), 30)
        self.gate = self.calendar.gate_step(self.calendar.first_day)
        self.values = np.full(self.calendar.steps, usual)
        for start, stop, level in outages:
            self.values[self.gate + start : self.gate + stop] = level
        self.feed = Feed(self.calendar, {"up": Series(self.values, known)})
        self.provider = ForecastProvider(
            {"up": ForecastSettings(**{"method": "outage"} | settings)},
            {"up": Target(0, high)},
            seed=1,
            horizon_hours=24,
            truth={},
            uncertainty=UncertaintySettings(),
        )

    def view(self, at=0):
        return self.feed.at(self.calendar.start_s(self.gate + at))

    def forecast(self, at=0):
        return self.provider.point(self.view(at), "up", self.gate + at, self.gate + at + 48).tolist()


def back_after(steps, level=0.0, usual=1.0, length=48):
    return [level] * steps + [usual] * (length - steps)


PAST = [(-500, -499, 0), (-400, -396, 0), (-300, -291, 0), (-200, -170, 0)]  # of 1, 4, 9 and 30 hours


@pytest.mark.parametrize(
    ("age", "left"),
    [
        (3, 6),  # the median of 1, 6 and 27
        (5, 25),  # of 4 and 25; at even odds it stays out
        (30, 0),  # the only one as long ended just then
        (31, 31),  # none was as long, so as long again
    ],
)
def test_the_remaining_time_is_the_median_of_past_outages_that_lasted_as_long(age, left):
    assert Unit(*PAST, (-age, 0, 0)).forecast() == back_after(left)


@pytest.mark.parametrize("age", [1, 40])
@pytest.mark.parametrize(("step", "left"), [(60, 6), (15, 27)])  # 10 h × ln 2 = 6.93 h
def test_repair_hours_count_instead_of_the_history_and_the_age(age, step, left):
    assert Unit(*PAST, (-age, 0, 0), step=step, repair_hours=10).forecast() == back_after(left)


def test_a_derating_ends_at_the_usual_level_of_a_scaled_series():
    assert Unit((-4, 0, 60), usual=92.0, high=100).forecast() == back_after(4, 60, 92)


def test_noise_and_small_deratings_are_no_past_trips():
    unit = Unit(usual=0.95)
    unit.values += np.resize([-0.02, 0, 0.02], len(unit.values))
    unit.values[unit.gate - 100 : unit.gate - 5] = 0.8
    unit.values[unit.gate - 5 : unit.gate] = 0.01
    assert unit.forecast() == back_after(5, 0.01, 0.95)


def test_a_unit_that_was_mostly_or_always_out_still_comes_back():
    assert Unit((-600, 0, 0), usual=0.9, repair_hours=10).forecast() == back_after(6, 0, 0.9)
    assert Unit(usual=0.0, repair_hours=10).forecast() == back_after(6)


def test_an_outage_that_began_before_the_history_is_not_learnt_from():
    unit = Unit((-2, 0, 0))
    unit.values[:40] = 0
    assert unit.forecast() == back_after(2)


def test_a_sound_unit_keeps_its_level_and_one_with_no_value_is_whole():
    assert Unit(*PAST, usual=0.9).forecast() == [0.9] * 48
    assert Unit(usual=np.nan).forecast() == [1] * 48


def test_the_remaining_time_runs_from_the_latest_known_value():
    # Seen out for 7 hours, until 3 hours ago.
    assert Unit((-10, 0, 0), known=Delayed(delay_hours=3)).forecast() == back_after(4)
    assert Unit((-10, 0, 0), (-8, -6, np.nan), (-3, 0, np.nan)).forecast() == back_after(4)


def test_between_gates_it_follows_the_latest_measurement_and_no_later_one():
    unit = Unit((2, 7, 0))
    expected = {0: [1] * 48, 2: [1] * 48, 3: back_after(1), 7: back_after(5), 8: [1] * 48}
    assert {at: unit.forecast(at) for at in expected} == expected
    # Asked again once all has come out, and in another order.
    assert {at: unit.forecast(at) for at in reversed(expected)} == expected


def test_outages_at_the_same_time_each_day_are_not_taken_for_night():
    unit = Unit(repair_hours=1)
    for day in range(12):
        unit.values[unit.gate - 24 * day - 3 : unit.gate - 24 * day] = 0
    assert unit.forecast() == [1] * 48


def test_latest_holds_an_outage():
    assert Unit((-1, 0, 0), method="latest", repair_hours=1).forecast() == [0] * 48


@pytest.mark.parametrize("start", [0, 70])
@pytest.mark.parametrize("age", [10, 100])  # the forecast's horizon is 60 hours
def test_long_term_scenarios_end_it_too(start, age):
    unit = Unit((-age, 0, 0))
    paths = unit.provider.paths(unit.view(), "up", unit.gate + start, unit.gate + 200)
    assert paths.tolist() == [back_after(age, length=200)[start:]]


def test_quantiles_differ_in_when_the_unit_is_back():
    unit = Unit((-1, 0, 0), repair_hours=10)
    quantiles = unit.provider.quantiles(
        unit.view(), "up", unit.gate, unit.gate + 48, np.array([0.1, 0.5, 0.9])
    )
    # −10 h × ln(level) is 23.03, 6.93 and 1.05 h.
    assert quantiles.tolist() == [back_after(23), back_after(6), back_after(1)]


def test_scenarios_end_it_too():
    unit = Unit((-4, 0, 0))
    scenarios = unit.provider.ensemble(unit.view(), ["up"], unit.gate, unit.gate + 48, 3)
    assert scenarios.values["up"].tolist() == [back_after(4)] * 3


def plant(up=None, keys=None, **tables):
    """A unit that is out in the hour before the gate of 10 January."""
    measured = pd.Series(1.0, pd.date_range("2025-01-01", periods=12 * 24, freq="h", tz="UTC"))
    measured["2025-01-10 11:00Z"] = 0
    unit = {"kind": "thermal", "min_mw": 5, "max_mw": 10, "cost_curve": [[10, 100]], "availability": "up"}
    flat = {"kind": "profile", "values": [500.0]}
    scenario = {
        "time": {"start": "2025-01-10", "end": "2025-01-12"},
        "series": {"price": flat, "fuel": flat, "up": up or measured},
        "market": {"price": "price", "imbalance": {"spread": 0.2}},
        "assets": {"gt": unit | (keys or {})},
    }
    return vppsim.build_scenario(scenario | tables)


def test_a_repaired_unit_bids_for_the_next_day():
    # 71 h × 10 MW × (500 − 100), less 10 MWh bought back at 100 over the price.
    assert vppsim.run(plant()).profit == approx(283_000)
    # Held out, it also misses the 24 h × 10 MW × 400 of the next day.
    held_out = plant(forecast={"up": {"method": "latest"}})
    assert vppsim.run(held_out.with_values({"controller.feedback": False})).profit == approx(187_000)
    # With feedback it runs that day unsold, and its surplus earns 24 h × 10 MW × (400 − 100).
    assert vppsim.run(held_out).profit == approx(259_000)


DRAWN = {"kind": "outages", "failures_per_year": 6, "repair_hours": 48}


@pytest.mark.parametrize(
    ("up", "entry", "expected"),
    [
        (None, None, ("outage", None)),
        (None, {"repair_hours": 5}, ("outage", 5)),
        (None, {"error": {"bias": -0.1}}, ("outage", None)),
        (DRAWN, None, ("outage", 48)),
        (DRAWN, {"method": "outage"}, ("outage", 48)),
        (DRAWN, {"error": {"bias": -0.1}}, ("outage", 48)),
        (DRAWN, {"repair_hours": 5}, ("outage", 5)),
        (DRAWN, {"method": "latest"}, ("latest", None)),
    ],
)
def test_the_method_and_its_repair_time_survive_the_stored_scenario(up, entry, expected, tmp_path):
    scenario = plant(up, forecast={"up": entry} if entry else {})
    write_scenario(scenario, tmp_path / "stored.toml")
    for one in (scenario, vppsim.load_scenario(tmp_path / "stored.toml")):
        settings = forecast_settings(one)["up"]
        assert (settings.method, settings.repair_hours) == expected


@pytest.mark.parametrize("kind", ["naive", "perfect"])
def test_the_benchmark_controllers_replace_it(kind):
    scenario = plant(DRAWN, controller={"kind": kind})
    assert forecast_settings(scenario)["up"].method == kind


@pytest.mark.parametrize(("declared", "method"), [("lasting", "latest"), ("recovers", "outage")])
def test_a_user_s_asset_declares_the_role(declared, method):
    class Own(Thermal):
        def measures(self):
            return super().measures() | {"fuel_price": vppsim.Measure("price", **{declared: True})}

    assert forecast_settings(plant(keys={"fuel_price": "fuel"}))["fuel"].method == "latest"
    assert forecast_settings(plant(keys={"fuel_price": "fuel", "kind": Own}))["fuel"].method == method


def test_a_back_test_names_the_default_method():
    assert vppsim.backtest(plant(), "up").summary["method"] == "outage"
