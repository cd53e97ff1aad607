import csv
import json

import pandas as pd
import pytest
from pytest import approx

import vppsim
from sim.basics.errors import InputError, RunError
from vppsim.studies import shortfall, tasks

PARTS = list(shortfall.COLUMNS)


def compared(scenario, controllers, **options):
    return vppsim.compare(scenario, controllers, jobs=1, **options).set_index("controller")


def test_measures_match_a_hand_calculation(toy):
    table = compared(toy.with_values({"forecast.wind.error.bias": 1}), "passive,deterministic,perfect")
    assert list(table["profit"]) == approx([6 * 1080, 6 * 1236, 6 * 1596])
    row = table.loc["deterministic"]
    assert row["share_of_optimum"] == approx(1236 / 1596)
    assert list(table["share_of_flexibility"]) == approx([0, 156 / 516, 1])
    assert (row["imbalance_mwh"], row["imbalance_cost"]) == approx((6 * 24, 6 * 360))
    assert (row["storage_cycles"], row["worst_day_profit"], row["cvar"]) == approx((6, 1236, 1236))
    assert list(table["sees_future"]) == [False, False, True]
    assert (row["difference_low"], row["difference_high"]) == approx((-6 * 360, -6 * 360))
    assert not row["within_noise"]
    assert table.attrs["study"]["conclusion"][0].startswith("deterministic earns the most of those")


def test_starts_and_contract_deviation(toy):
    gas = {"kind": "thermal", "min_mw": 1, "max_mw": 1, "cost_curve": [[1, 30]]}
    assert compared(toy.with_values({"assets.gas": gas}), "deterministic", bounds=False)["starts"].item() == 6
    # The band takes 0.5 MW of the missing wind in every hour, and that costs 2 a MWh at each day's end.
    deal = {"kind": "bilateral", "power_mw": 1, "price": 20, "tolerance": 0.5, "deviation_penalty": 2}
    short = toy.with_values({"contracts.deal": deal, "forecast.wind.error.bias": 1})
    row = compared(short, "passive", bounds=False).iloc[0]
    assert (row["contract_deviation_mwh"], row["contract_deviation_cost"]) == approx((72, 144))


@pytest.mark.parametrize("kind", ["deterministic", "naive"])
def test_shortfall_goes_to_its_cause(toy, kind):
    # A price forecast that is half a day out sees no reason to charge.
    spoilt = toy.with_values({"forecast.wind.error.bias": 1, "forecast.price.error.shift_hours": 12})
    row = compared(spoilt, kind).iloc[0]
    assert list(row[PARTS]) == approx([0, 6 * 156, 6 * 360, 0])
    assert row["shortfall"] == approx(6 * 516)


def test_a_short_horizon_misses_the_cycles_across_midnight(toy_file, write_data):
    write_data(morning=50, evening=10)
    table = compared(toy_file, "deterministic,far=deterministic[lookahead_hours=24]")
    assert list(table.loc["deterministic", PARTS]) == approx([5 * 156, 0, 0, 0])
    assert table.loc["far", "shortfall"] == approx(0)


def test_interaction_is_what_the_two_gain_only_together():
    found = shortfall.split("a", optimum=100, own=60, prices=70, volumes=75, both=95)
    assert [part["amount"] for part in found["parts"]] == [5, 10, 15, 10]
    assert found["total"] == 40


def test_only_the_chosen_are_split_and_bounds_run_once(toy):
    table = compared(toy, "rule,deterministic,passive", split="rule")
    assert list(table["shortfall_price"].notna()) == [True, False, False]
    assert table.attrs["study"]["runs"] == 3 + 3 + 1  # passive is its own reference


def test_variants_from_the_file_a_dict_and_an_object(toy):
    class Idle:
        def decide(self, observation):
            return vppsim.Decision(0.0)

    toy = toy.with_values({"variants.big": {"assets": {"battery": {"capacity_mwh": 8}}, "kind": "perfect"}})
    entrants = {"a": "big", "b": {"kind": "own.py:Flat", "options": {"mwh": 1}}, "c": Idle()}
    table = compared(toy, entrants, split=False)
    assert list(table["profit"]) == approx([6 * (1440 + 312), 6 * (1440 - 360), 6 * 720])
    assert table.loc["a", "share_of_optimum"] == approx(1)  # of its own, larger plant
    assert list(compared(toy, None, bounds=False).index) == ["big"]


def test_equal_controllers_are_within_noise(toy):
    table = compared(toy, "naive,deterministic", bounds=False)
    assert table.loc["deterministic", "within_noise"]
    assert "naive and deterministic earn the same." in table.attrs["study"]["conclusion"]


def test_a_failed_optimum_is_told_and_the_rest_goes_on(toy, monkeypatch):
    def fail(scenario):
        raise RunError("No plan.")

    monkeypatch.setattr(tasks, "optimum_job", fail)
    table = compared(toy, "deterministic")
    assert table["profit"].item() == approx(6 * 1596)
    assert table["share_of_optimum"].isna().all() and table["error"].isna().all()
    assert table.attrs["study"]["failures"] == [{"name": "optimum", "error": "No plan."}]
    assert any("optimum failed" in sentence for sentence in table.attrs["study"]["conclusion"])


def test_a_stopped_optimum_is_told(toy, monkeypatch):
    def stopped(job):
        run = execute(job)
        run.summary["solver"]["stopped_at_limit"] = 1
        run.summary["profit_bound"] = 9_999.0
        return run

    execute = tasks.execute
    monkeypatch.setattr(tasks, "execute", stopped)
    told = " ".join(compared(toy, "passive", split=False).attrs["study"]["conclusion"])
    assert "Shares refer to 9,576 EUR, and the true one is at most 9,999 EUR" in told


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        ("rule,determinstic", "Did you mean 'deterministic'"),
        ("rule,rule", "twice"),
        ("stochastic[bta=1]", "Did you mean 'beta'"),
        ("stochastic[beta=-1]", "controller.beta"),
        ("stochastic[beta=1", "not closed"),
        ("rule[assets.batery.charge_mw=1]", "Did you mean 'battery'"),
        ("rule,own.py:Flat[options.falt=1]", "Did you mean 'fault'"),
        ("own.py:Flot", "Did you mean 'Flat'"),
        ([], "nothing to compare"),
    ],
)
def test_bad_controllers_are_refused_before_anything_is_written(toy, tmp_path, controllers, message):
    with pytest.raises(InputError, match=message):
        vppsim.compare(toy, controllers, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command_writes_a_row_each_and_keeps_text_as_text(command, tmp_path):
    entrants = "@sum=passive,deterministic[lookahead_hours=0,bids=fixed],own.py:Flat[options.fault=raise]"
    status, said = command("compare", "--controllers", entrants, "--split", "none", "--out", "out")
    assert status == 1 and "no luck" in said
    with (tmp_path / "out/results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["controller"] for row in rows] == [
        "'@sum",
        "deterministic[lookahead_hours=0,bids=fixed]",
        "own.py:Flat[options.fault=raise]",
    ]
    assert rows[0]["difference"] == "-936.0"
    assert rows[2]["profit"] == "" and "2024-01-29" in rows[2]["error"]
    assert pd.read_csv(tmp_path / "out/results.csv")["profit"][1] == approx(6 * 1596)
    assert json.loads((tmp_path / "out/study.json").read_text())["optimum"] == approx(6 * 1596)
    assert "9,576" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
