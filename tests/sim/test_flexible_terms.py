"""Flexible demand's time windows, needs by day, minimum load, starts and least deliveries."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, prices, small


def run(price, series=None, controller=None, tables=None, **keys):
    assets = {"x": {"kind": "flexible", "max_mw": 2} | keys}
    return vppsim.run(small(price, series, assets=assets, **tables or {}), controller=controller)


def drawn(result):
    return -result.ledger["x.power_mw"].to_numpy()


def test_a_window_within_one_step_is_honoured():
    result = run(prices(1, 50), energy_mwh=1, window=["12:15", "12:45"])
    assert drawn(result) == approx(prices(1, 0, (12, 13, 1)))


def test_a_step_that_is_half_open_takes_half_as_much():
    result = run(prices(1, 50, (6, 7, 1), (3, 4, 40)), energy_mwh=2, window=["01:30", "06:30"])
    assert drawn(result) == approx(prices(1, 0, (6, 7, 1), (3, 4, 1)))


@pytest.mark.parametrize("window", [["01:00", "05:00"], ["02:00", "03:00"], ["02:15", "02:45"]])
@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
def test_a_clock_change_alters_no_need(window, day, hours):
    tables = {"start": day, "timezone": "Europe/Berlin", "step_minutes": 15}
    result = run(np.full(hours, 50), controller="passive", tables=tables, energy_mwh=1, window=window)
    assert result.profit == approx(-50)
    assert result.ledger["x.unmet_mwh"].sum() == 0


@pytest.mark.parametrize("controller", ["passive", "rule", "perfect"])
def test_each_night_owes_the_need_of_its_evening(controller):
    need = {"need": np.repeat([4.0, 3.0, 0.0], 24)}
    tables = {"forecast": {"price": {"method": "perfect"}, "need": {"method": "perfect"}}}
    result = run(prices(3, 100), need, controller, tables, energy_mwh="need", window=["22:00", "06:00"])
    # The first morning is three quarters of a night that began before the period.
    by_night = np.add.reduceat(drawn(result), [0, 12, 36, 60])
    assert by_night == approx([3, 4, 3, 0])
    assert not result.summary["warnings"]["load_shed"]


@pytest.mark.parametrize(("at_least", "profit"), [(False, 3 * 40), (True, 10 * 40)])
def test_a_least_delivery_may_be_exceeded_where_that_pays(at_least, profit):
    result = run(prices(1, 90, (5, 10, 20)), energy_mwh=3, value=60, at_least=at_least)
    assert result.profit == approx(profit)


def test_a_least_delivery_is_made_at_a_loss_if_it_must():
    assert run(prices(1, 90, (5, 6, 20)), energy_mwh=3, value=60, at_least=True).profit == approx(2 * 40 - 30)


def test_a_minimum_load_takes_energy_from_the_cheapest_step():
    result = run(prices(1, 90, (5, 6, 20), (9, 10, 30)), energy_mwh=2.5, min_mw=1)
    assert drawn(result) == approx(prices(1, 0, (5, 6, 1.5), (9, 10, 1)))


@pytest.mark.parametrize(("start_cost", "between_mw", "profit"), [(5, 0, 160 - 10), (50, 1, 160 - 20 - 50)])
def test_it_idles_through_dear_steps_if_a_start_costs_more(start_cost, between_mw, profit):
    price = prices(1, 70, (5, 6, 20), (8, 9, 20))
    result = run(price, value=60, min_mw=1, start_cost=start_cost)
    assert drawn(result)[5:9] == approx([2, between_mw, between_mw, 2])
    assert result.profit == approx(profit)


def test_an_import_limit_under_its_minimum_load_turns_it_off():
    result = run(prices(1, 50), None, Scripted(x=-2.0), {"grid": {"import_mw": 0.5}}, value=60, min_mw=1)
    assert not drawn(result).any()


@pytest.mark.parametrize(("setpoint_mw", "gives_mw"), [(-100.0, 2), (-0.5, 1)])
def test_an_impossible_setpoint_is_clipped_and_flagged(setpoint_mw, gives_mw):
    result = run(prices(1, 50), None, Scripted(x=setpoint_mw), value=60, min_mw=1)
    assert drawn(result) == approx([gives_mw] * 24)
    assert result.summary["warnings"]["clipped"] == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"value": 1, "at_least": True}, "at_least goes with energy_mwh"),
        ({"value": 1, "min_mw": 3}, "exceeds max_mw"),
        ({"value": 1, "start_cost": 3}, "start_cost needs min_mw"),
    ],
)
def test_terms_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(vppsim.InputError, match=message):
        run(prices(1, 50), **keys)
