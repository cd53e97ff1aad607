import re
import shlex
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import vppsim
from forecasts.methods.series_forecaster import SeriesForecaster
from sim.basics.errors import InputError
from vppsim import cli
from vppsim.commands.sweep import _read_grid

BIAS = "forecast.wind.error.bias"


def test_a_grid_has_a_row_for_each_setting_and_seed(toy):
    table = vppsim.sweep(
        toy, {BIAS: [-1, 0], "assets.battery.capacity_mwh": np.array([0, 4])}, seeds=2, jobs=1
    )
    assert list(table.columns[:5]) == [BIAS, "assets.battery.capacity_mwh", "seed", "controller", "profit"]
    assert list(table["seed"]) == [3, 4] * 4
    assert list(table["profit"][::2] / 6) == approx([1080, 1236, 1440, 1596])
    assert list(table["wind.mae"][::2]) == approx([1, 1, 0, 0])
    assert len(table.attrs["study"]["curves"]) == 4


def test_the_value_of_removing_a_unit_of_mae(toy):
    record = vppsim.sweep(toy, {BIAS: [2, -1, 0]}, jobs=1).attrs["study"]
    (curve,) = record["curves"]
    assert [point["x"] for point in curve["points"]] == approx([0, 1, 2])
    assert list(curve["value_per_mae"].values()) == approx([6 * 360] * 3)
    assert record["conclusion"][0].startswith(
        "Removing 1 MW of MAE from the wind forecast is worth 2,160 EUR"
    )


def test_separately_holds_the_other_keys_as_written(toy):
    table = vppsim.sweep(toy, {BIAS: [0, 1], "assets.battery.wear_cost": [1, 2]}, separately=True, jobs=1)
    assert table.iloc[:, :2].to_numpy().tolist() == [[0, 1], [1, 1], [0, 1], [0, 2]]
    assert list(table["profit"] / 6) == approx([1596, 1236, 1596, 1592])
    assert table.attrs["study"]["runs"] == 3


def test_one_optimum_serves_every_error_and_seed(toy):
    table = vppsim.sweep(toy, {BIAS: [0, 1]}, seeds=2, bounds=True, jobs=1)
    assert list(table["share_of_optimum"]) == approx([1, 1, 1236 / 1596, 1236 / 1596])
    assert table.attrs["study"]["runs"] == 4 + 1 + 2  # a passive run for each seed


def test_values_of_every_type_are_read():
    assert _read_grid(["a=-5,1e3, naive,'x,y',2024-01-31,[1,[2,3]],{p=1,q=\"},\"},true,it's"]) == {
        "a": [-5, 1000, "naive", "x,y", date(2024, 1, 31), [1, [2, 3]], {"p": 1, "q": "},"}, True, "it's"]
    }


def test_the_command_takes_tables_dates_and_negative_numbers(command):
    vary = ("market.imbalance={spread=0},{spread=1}", "time.end=2024-01-29,2024-01-30", f"{BIAS}=-1")
    status, _ = command("sweep", *(word for one in vary for word in ("--vary", one)), "--out", "out")
    table = pd.read_csv("out/results.csv")
    assert status == 0
    assert table.iloc[0, :3].tolist() == ["{spread = 0}", "2024-01-29", -1]
    # With a spread of 1 the unsold MW earns nothing. It replaces 1 MWh from the battery, saving its wear.
    assert list(table["profit"]) == approx([1596, 2 * 1596, 877, 2 * 877])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary assets.battery.capacty_mwh=1,2", "Did you mean 'capacity_mwh'"),
        ("--vary assets.batery.capacity_mwh=1,2", "Did you mean 'battery'"),
        ("--vary forecast.wnd.error.bias=1,2", "Did you mean 'wind'"),
        ("--vary seed=1,2 --vary forecast.wnd.error.bias=1 --separately", "Did you mean 'wind'"),
        ("--set controller.kind=own.py:Flat --vary controller.options.falt=1,2", "Did you mean 'fault'"),
        ("--set controller.kind=own.py:Flat --vary controller.options.flag=1,2", "could not be created"),
        ("--vary forecast.price.method=own.py:Flat", "no method forecast"),
        ("--vary controller.beta=1,,2", "empty item"),
        ("--vary controller.beta=1 --vary controller.beta=2", "twice"),
        ("--vary seed=1,2 --seeds 2", "twice"),
        ("--vary controller.beta=1,2 --seeds 5001", "over the limit of 10,000"),
        ("--seeds 0", "1 or more"),
        ("", "nothing to vary"),
    ],
)
def test_bad_input_exits_with_2_before_anything_runs(command, tmp_path, arguments, message):
    status, said = command("sweep", *arguments.split(), "--out", "out")
    assert status == 2 and message in said
    assert not (tmp_path / "out").exists()


def test_a_value_that_cannot_be_used_is_a_row(toy):
    table = vppsim.sweep(toy, {"assets.battery.capacity_mwh": [-1, 4]}, jobs=1)
    assert "capacity_mwh" in table["error"][0]
    assert table["profit"][1] == approx(6 * 1596)
    with pytest.raises(InputError, match="list of values"):
        vppsim.sweep(toy, {"controller.kind": "rule"})


@pytest.fixture(scope="module")
def demo():
    return vppsim.load_scenario("demo", {"time.end": "2025-01-02", "controller.kind": "rule"})


def test_shared_forecasts_are_made_once(demo, monkeypatch):
    made, forecast = [], SeriesForecaster._forecast

    def counted(track, gate):
        made.append((track.name, gate.day))
        return forecast(track, gate)

    monkeypatch.setattr(SeriesForecaster, "_forecast", counted)
    vppsim.sweep(demo, {"forecast.price.error.noise": [0, 5], "assets.battery.charge_mw": [1, 2]}, jobs=1)
    assert len(made) == len(set(made)) == 3 * 2


def test_forecasts_are_never_shared_between_different_data(demo):
    grid = {"series.wind.scale": [6.0, 12.0], "forecast.price.error.noise": [0, 5]}
    for row in vppsim.sweep(demo, grid, seeds=2, jobs=1).to_dict("records"):
        alone = vppsim.run(demo.with_values({key: row[key] for key in (*grid, "seed")}))
        assert row["profit"] == round(alone.profit, 6)
        assert row["wind.mae"] == approx(alone.summary["forecasts"]["wind"]["mae"], abs=1e-6)


def test_the_documented_error_study_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/studies.md").read_text(encoding="utf-8")
    written = re.search(r"^vppsim sweep demo .*--separately.*", page.replace("\\\n", " "), re.MULTILINE)[0]
    short = ["--set", "time.end=2025-01-01", "--jobs", "1", "--seeds", "1", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", [*shlex.split(written), *short])
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    table = pd.read_csv(tmp_path / "results.csv")
    scaled = table.drop_duplicates("forecast.price.error.scale").set_index("forecast.price.error.scale")
    assert scaled.loc[0, "price.mae"] == 0
    assert scaled.loc[2, "price.mae"] == approx(2 * scaled.loc[1, "price.mae"])
    assert "Removing 1 MW of MAE from the wind forecast" in (tmp_path / "study.json").read_text()
