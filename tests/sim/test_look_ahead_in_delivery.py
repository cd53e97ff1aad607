"""The dispatch sees its step's measured power, and neither a later value nor a price that is not out."""

import numpy as np
import pandas as pd
import pytest

import vppsim
from tests.plants import gas, hourly, store, wind
from tests.sim.test_look_ahead import reachable_numbers

ZONE = "Europe/Berlin"
START = pd.Timestamp("2024-06-03", tz=ZONE)
HOUR = pd.Timedelta(hours=1)
HISTORY_HOURS = 9 * 24

DAILY = {"price": -11, "capacity": -14}  # when a day's values come out, in hours from its midnight
# These come out when their step has ended.
VOLUMES = ("wind", "demand", "calls")
PRICES = ("long", "short", "fuel", "running", "hydrogen", "access", "index", "activation")

ASSETS = {
    "wind": wind(variable_cost="running"),
    "store": store(initial_mwh=5, charge_efficiency=0.9),
    "gas": gas(min_mw=0, fuel_price="fuel"),
    "town": {"kind": "load", "demand_mw": "demand"},
    "electrolyser": {"kind": "flexible", "max_mw": 2, "value": "hydrogen"},
}
POWERS = [f"{name}.power_mw" for name in ASSETS]


def true_series():
    """No two of their values are alike, so a value that is found somewhere says where it is from."""
    rng = np.random.default_rng(22)
    hours = HISTORY_HOURS + 24

    def noise(size):
        return np.convolve(rng.normal(size=hours + 5), np.ones(6), "valid") * size / 6**0.5

    price = 50 + 30 * np.sin(np.arange(hours) * np.pi / 12) + noise(8)
    values = {
        "price": price,
        "capacity": 40 + noise(3),
        "wind": 5 + noise(1),
        "demand": 4 + noise(0.8),
        "calls": noise(0.1),
        "long": price - 20 + noise(3),
        "short": price + 20 + noise(3),
        "fuel": 1 + noise(0.05),
        "running": 10 + noise(1),
        "hydrogen": 45 + noise(2),
        "access": 5 + noise(1),
        "index": price + noise(4),
        "activation": 60 + noise(5),
    }
    return {name: hourly(one, (START - HISTORY_HOURS * HOUR).date(), ZONE) for name, one in values.items()}


def comes_out(name, values):
    """When each of a series' values becomes known."""
    if name in DAILY:
        return values.index.normalize() + DAILY[name] * HOUR
    return values.index + HOUR


def scenario(series):
    measured = {name: {"data": series[name], "known": "measured"} for name in (*VOLUMES, *PRICES)}
    reserve = {
        "price": "capacity",
        "gate_closure": "09:00",
        "direction": "both",
        "block_hours": 4,
        "max_mw": 1,
        "activation": "calls",
        "activation_price": "activation",
    }
    tables = {
        "time": {"start": START.date(), "end": START.date(), "timezone": ZONE},
        "series": series | measured,
        "market": {
            "price": "price",
            "imbalance": {"long": "long", "short": "short"},
            "purchase": {"access": "access", "peak_charge": 50},
        },
        "reserves": {"afrr": reserve},
        "intraday": {"live": {"price": "index", "lead_minutes": 60, "product_minutes": 240}},
        "assets": ASSETS,
        "controller": {"feedback": True, "lookahead_hours": 0},
    }
    return vppsim.build_scenario(tables)


@pytest.fixture(scope="module")
def unchanged():
    return vppsim.run(scenario(true_series())).ledger[POWERS]


@pytest.mark.parametrize(("hour", "price_factor"), [(6, 9.0), (11, 0.01), (18, 9.0)])
def test_a_step_is_dispatched_without_later_data_and_without_its_own_prices(unchanged, hour, price_factor):
    step = START + hour * HOUR
    series = true_series()
    for name, values in series.items():
        if name in VOLUMES:
            values[values.index > step] *= 0.5
        else:
            values[comes_out(name, values) > step] *= price_factor
    changed = vppsim.run(scenario(series)).ledger[POWERS]
    assert changed.loc[:step].equals(unchanged.loc[:step])
    assert not changed.equals(unchanged)


def test_but_it_reacts_to_its_own_measured_power(unchanged):
    step = START + 6 * HOUR
    series = true_series()
    series["demand"][step] += 5
    changed = vppsim.run(scenario(series)).ledger[POWERS]
    assert changed.loc[: step - HOUR].equals(unchanged.loc[: step - HOUR])
    steered = ["store.power_mw", "gas.power_mw", "electrolyser.power_mw"]
    assert changed.loc[step, steered].sum() > unchanged.loc[step, steered].sum() + 0.1


def test_no_observation_reaches_a_value_that_is_not_out():
    """By then the forecast provider has filled its caches, and a plan's feedback is in force."""
    series = true_series()
    simulation = vppsim.Simulation(scenario(series), controller="deterministic")
    reasons = set()
    for observation in simulation:
        now = pd.Timestamp(observation.view.moment_s, unit="s", tz="UTC")
        reached = reachable_numbers(observation)
        for name, values in series.items():
            is_out = comes_out(name, values) <= now
            is_reached = np.isin(values, reached)
            assert not is_reached[~is_out].any(), name
            assert is_reached[is_out].all(), name
        reasons.add(observation.reason)
        simulation.apply(simulation.ask())
    assert reasons >= {None, "results"}
