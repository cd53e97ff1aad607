"""On the toy plant of conftest.py, whose optimum earns 6 × 1,596."""

import numpy as np
import pandas as pd
import pytest

import vppsim


def warnings(table):
    return [one for one in table.attrs["study"]["conclusion"] if one.startswith("Warning")]


def test_an_ordinary_study_has_no_warning(toy):
    assert warnings(vppsim.compare(toy, "rule,deterministic,perfect", jobs=1)) == []


def test_imbalance_that_pays_is_named_in_the_terminal(command):
    # 2 MW that are never bid earn 100 for 144 hours: 28,800, against 8,640 day-ahead.
    rich = ("series.rich={kind='profile', values=[100]}", "market.imbalance={long='rich', short='rich'}")
    entrants = "--controllers", "idle=own.py:Flat[options.mwh=0],perfect", "--split", "none"
    status, said = command("compare", *entrants, "--set", rich[0], "--set", rich[1])
    assert status == 0 and said.count("beats the optimum") == 1
    assert "idle beats the optimum by 19,224 EUR" in said and "paid it 20,160 EUR more" in said


def test_a_broken_limit_is_named_by_a_sweep(toy):
    # The rule runs the gas engine after noon alone, which no smooth plan may.
    gas = {"kind": "thermal", "max_mw": 1, "cost_curve": [[1, 40]]}
    smooth = toy.with_values({"assets.gas": gas, "assets.battery": None, "smoothness.max_above_mean": 0})
    table = vppsim.sweep(smooth, {"controller.kind": ["rule", "perfect"]}, bounds=True, jobs=1)
    said, broken = warnings(table)
    assert broken == "Warning for controller.kind=rule: it broke smoothness.max_above_mean."
    assert list(table["limits_broken"]) == [1, 0]
    assert "controller.kind=rule beats the optimum" in said and "smoothness.max_above_mean" in said


def test_every_kind_of_study_names_fallbacks(toy):
    # Wind that may not be spilt, and that blows only after noon, cannot be flat.
    gusty = {
        "series.wind": {"kind": "profile", "values": [0, 2]},
        "forecast.wind": None,
        "assets.battery": None,
    }
    wind = {"capacity": 5, "unit_cost": 1, "scale": ["assets.wind.capacity_mw"]}
    stuck = toy.with_values(
        gusty | {"smoothness.max_above_mean": 0, "controller.spill": False, "sizing.technologies.wind": wind}
    )
    for table, name in (
        (vppsim.compare(stuck, "rule,deterministic", bounds=False, jobs=1), "deterministic."),
        (vppsim.sweep(stuck, {"controller.kind": ["rule", "naive"]}, jobs=1), "controller.kind=naive."),
        (vppsim.size(stuck, jobs=1), "year 0"),
    ):
        (said,) = [one for one in warnings(table) if "fallback" in one]
        assert f"a fallback ran in {name}" in said and "smoothness.max_above_mean" in said


def test_forecasts_that_fell_back_are_named(toy):
    table = vppsim.sweep(
        toy, {"forecast.price.method": ["naive", "arima"]}, jobs=1
    )  # on four days of history
    assert warnings(table) == [
        "Warning: a forecast fell back to a simpler method in forecast.price.method=arima."
    ]


class Greedy:
    """Asks an empty store to discharge all day."""

    def decide(self, observation):
        return vppsim.Decision(2.0, plan={"battery": np.ones(observation.steps)})


def test_an_entry_that_was_clipped_has_a_column_and_a_sentence(toy):
    table = vppsim.compare(toy, [Greedy(), "passive"], bounds=False, jobs=1)
    assert list(table["clipped"]) == [6, 0]
    assert warnings(table) == [
        "Warning for Greedy: its bids or plans were clipped to what was possible (6 times)."
    ]


HOURS = pd.date_range("2024-01-29", periods=48, freq="h", tz="UTC")
CALENDAR = {"kind": "profile", "values": [10, 50]}


@pytest.mark.parametrize(
    ("price", "foreseen"),
    [
        (CALENDAR, []),
        ({"data": pd.Series([10.0, 50.0] * 24, HOURS), "known": "always"}, []),
        ({"data": pd.Series(np.arange(48.0), HOURS), "known": "always"}, ["price"]),
        ({"kind": "synthetic", "quantity": "price", "known": "always"}, ["price"]),
    ],
)
def test_a_tariff_is_no_foresight_and_a_market_price_known_ahead_is(toy, price, foreseen):
    values = {"series.price": price, "forecast.price": None, "time.end": "2024-01-30"}
    assert vppsim.run(toy.with_values(values), controller="passive").summary["sees_future"] == foreseen
