"""Forecasts from a second process: the same to the last bit, and never there before their gate."""

import time as clock
from datetime import time

import numpy as np
import pytest

import vppsim
from forecasts import ahead
from forecasts.ahead import Ahead
from forecasts.methods.track import Track
from forecasts.outlook import Outlook
from forecasts.sharing import Order
from sim.time.known import DayBefore

SETTINGS = {"price": {"regressors": ["published"]}, "wind": {"method": "supplied", "series": "published"}}


def days_held(outlook):
    return sorted(day for days in outlook.export().forecasts.values() for day in days)


def test_each_forecast_arrives_at_its_gate_and_equals_the_runs_own(make_world, monkeypatch):
    world = make_world(days=3)
    world.known["published"] = DayBefore(day_before=time(18))  # which makes a second issue of each day
    calendar, feed, outlook = world.calendar, world.feed(), world.outlook(**SETTINGS)
    with Ahead() as second:
        second.begin(outlook, calendar, feed._truth, calendar.days)
        second._listener.join()
    first, (noon_s, evening_s) = calendar.first_day, (calendar.epoch_s(69, time(hour)) for hour in (12, 18))
    for moment_s, count in ((noon_s - 1, 0), (noon_s, 2), (evening_s - 1, 2), (evening_s, 4)):
        second.hand_over(moment_s)
        assert days_held(outlook) == [first] * count

    view, window = feed.at(evening_s), world.window()
    own = {name: world.outlook(**SETTINGS).point(view, name, *window) for name in SETTINGS}
    monkeypatch.setattr(Track, "_forecast", None)  # it must not make them again
    for name in SETTINGS:
        assert np.array_equal(outlook.point(view, name, *window), own[name])


@pytest.fixture(scope="module")
def quarter():
    scenario = vppsim.load_scenario("demo", {"time.end": "2025-04-02", "forecast.price.method": "arima"})
    return scenario, vppsim.run(scenario, controller="passive", jobs=1).ledger


@pytest.mark.parametrize("fate", ["ends", "is killed", "cannot start"])
def test_the_ledger_is_the_same_whatever_becomes_of_the_second_process(quarter, fate, monkeypatch):
    started, start_python = [], ahead.start_python

    def start(*arguments, **keywords):
        if fate == "cannot start":
            raise PermissionError
        started.append(start_python(*arguments, **keywords))
        return started[0]

    def after_a_day(done, _):
        if done == 1 and fate == "is killed":
            started[0].kill()
        while done == 1 and started and started[0].poll() is None:
            clock.sleep(0.02)

    monkeypatch.setattr(ahead, "start_python", start)
    scenario, ledger = quarter
    assert vppsim.run(scenario, controller="passive", jobs=2, progress=after_a_day).ledger.equals(ledger)
    assert [process.returncode == 0 for process in started] == {"ends": [True], "is killed": [False]}.get(
        fate, []
    )


def test_no_jobs_are_refused():
    with pytest.raises(vppsim.InputError, match="jobs must be at least 1"):
        vppsim.run("demo", jobs=0)


def test_scenarios_made_ahead_equal_the_runs_own_and_serve_their_gate_alone(make_world, monkeypatch):
    world = make_world(days=3)
    calendar, feed, day = world.calendar, world.feed(), world.calendar.first_day + 1
    outlook, names, window = world.outlook(**SETTINGS), ["price", "wind"], world.window(day)
    outlook.ensemble(feed.at_gate(day - 1), names, *world.window(), 5)
    assert outlook.orders == [(("price", "wind"), 5, 24)]
    eve = world.feed().at(calendar.start_s(window[0]) - 1)
    ((gate_s, made),) = world.outlook(**SETTINGS).issues(eve, names, outlook.orders)
    assert gate_s == calendar.epoch_s(day - 1, time(12))

    gate = feed.at_gate(day)
    own = outlook.ensemble(gate, names, *window, 5)
    outlook.preload(made)
    assert not np.array_equal(outlook.ensemble(eve, names, *window, 5).values["wind"], own.values["wind"])
    monkeypatch.setattr(Outlook, "_draw", None)
    ready = outlook.ensemble(gate, names, *window, 5)
    assert np.array_equal(ready.probabilities, own.probabilities)
    assert all(np.array_equal(ready.values[name], own.values[name]) for name in names)


def test_a_run_on_scenarios_has_the_same_ledger_on_two_cores(quarter, monkeypatch):
    class Cautious:
        def decide(self, observation):
            return vppsim.Decision(observation.scenarios(["wind"], 3).values["wind"].min(axis=0))

    scenario, drawn, draw = quarter[0], [], Outlook._draw
    alone = vppsim.run(scenario, controller=Cautious(), jobs=1).ledger
    monkeypatch.setattr(Outlook, "_draw", lambda *arguments: drawn.append(1) or draw(*arguments))
    begin, hand_over = Ahead.begin, Ahead.hand_over

    def with_its_order(self, outlook, *others):
        outlook.orders.append(Order(("wind",), 3, 0))  # or the process might end before it hears of it
        begin(self, outlook, *others)

    def when_it_has_caught_up(self, moment_s):
        while self._listener.is_alive() and not self._is_full:
            clock.sleep(0.01)
        hand_over(self, moment_s)

    monkeypatch.setattr(Ahead, "begin", with_its_order)
    monkeypatch.setattr(Ahead, "hand_over", when_it_has_caught_up)
    assert vppsim.run(scenario, controller=Cautious(), jobs=2).ledger.equals(alone)
    assert len(drawn) < 92
