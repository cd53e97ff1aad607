import csv
import json
import subprocess
import sys

import pytest
from pytest import approx

import vppsim

SCENARIO = """\
[time]
start = 2024-01-01
end = 2024-01-02

[series]
price = { file = "prices.csv", column = "price" }

[market]
price = "price"
imbalance = { spread = 0.1 }

[controller]
kind = "perfect"

[assets.gas]
kind = "thermal"
max_mw = 2.0
cost_curve = [[2.0, 50.0]]
"""
PROFIT = 48 * 2 * (60 - 50)


@pytest.fixture(autouse=True)
def plant(tmp_path):
    rows = [f"2024-01-{1 + hour // 24:02}T{hour % 24:02}:00Z,60\n" for hour in range(48)]
    (tmp_path / "prices.csv").write_text("time,price\n" + "".join(rows))
    (tmp_path / "plant.toml").write_text(SCENARIO)
    return tmp_path / "plant.toml"


@pytest.mark.parametrize("command", ["run", "optimum"])
def test_a_run_writes_a_whole_folder_that_runs_again(vppsim_command, tmp_path, command):
    status, output = vppsim_command(command, "plant.toml", "--out", "out")
    assert status == 0
    assert "960.00" in output
    assert "sees the future" in output
    names = {path.name for path in (tmp_path / "out").iterdir()} - {".lock"}
    assert names == {
        "summary.json",
        "ledger.csv",
        "events.jsonl",
        "report.html",
        "inputs.json",
        "scenario.resolved.toml",
    }
    assert json.loads((tmp_path / "out/summary.json").read_text())["profit"] == PROFIT
    assert vppsim.run(tmp_path / "out/scenario.resolved.toml").profit == PROFIT


def test_results_are_never_overwritten_unasked(vppsim_command, tmp_path):
    vppsim_command("run", "plant.toml", "--out", "out")
    cheaper = ("run", "plant.toml", "--out", "out", "--set", "assets.gas.cost_curve.0.1=40")
    status, output = vppsim_command(*cheaper)
    assert (status, vppsim.open_run(tmp_path / "out").profit) == (2, PROFIT)
    assert "--overwrite" in output
    assert vppsim_command(*cheaper, "--overwrite")[0] == 0
    assert vppsim.open_run(tmp_path / "out").profit == 2 * PROFIT


def test_default_folders_are_numbered(vppsim_command, tmp_path):
    assert [vppsim_command("run", "plant.toml")[0] for _ in range(2)] == [0, 0]
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["plant-perfect", "plant-perfect-2"]


@pytest.mark.parametrize(
    ("assignment", "named"),
    [
        ("assets.gas.max_mv=3", ["plant.toml", "assets.gas", "Did you mean 'max_mw'"]),
        ("assets.gas.kind=termal", ["Did you mean 'thermal'"]),
        ("assets.gas.max_mw=-1", ["assets.gas.max_mw", "greater than 0"]),
        ("assets.gas.max_mw=nan", ["assets.gas.max_mw", "finite"]),
        ("market.price=prise", ["market.price", "Did you mean 'price'"]),
        ("market.gate_closure=noon", ["market.gate_closure"]),
        ("market.imbalance.long=price", ["both long and short"]),
        ("series.price.file=nowhere.csv", ["nowhere.csv"]),
        ("series.price.column=cost", ["prices.csv", "cost"]),
        ("time.end=2024-01-03", ["series.price", "2024-01-03"]),
        ("time.end=2023-01-01", ["before start"]),
        ("time.end=2199-01-01", ["limit of 50 years"]),
        ("time.step_minutes=45", ["must divide 60"]),
        ("time.timezone=Europe/Madird", ["time.timezone"]),
        ("time.start.day=3", ["Cannot set time.start.day"]),
        ("controller.kind=determinstic", ["Did you mean 'deterministic'"]),
        ("controller.kind=none.py:Mine", ["none.py"]),
        ("controller.scenarios=1000000", ["controller.scenarios", "1000"]),
        ("contoller.kind=rule", ["Did you mean 'controller'"]),
        ("forecast.wind.method=naive", ["no series 'wind'"]),
        ("format=2", ["Upgrade vppsim"]),
        ("just-a-word", ["KEY=VALUE"]),
    ],
)
def test_bad_input_exits_2_and_names_its_cause(vppsim_command, tmp_path, assignment, named):
    status, output = vppsim_command("run", "plant.toml", "--set", assignment, "--out", "out")
    assert status == 2
    assert [text for text in named if text not in output] == []
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows_is_read(plant, encoding):
    plant.write_bytes(SCENARIO.replace("2024-01-01", '"2024-01-01"').replace("\n", "\r\n").encode(encoding))
    assert vppsim.run(plant).profit == PROFIT


def test_broken_toml_shows_its_line(vppsim_command, plant):
    plant.write_text(SCENARIO.replace("max_mw = 2.0", "max_mw = 2,0"))
    status, output = vppsim_command("check", plant)
    assert status == 2
    assert "max_mw = 2,0" in output
    assert "decimal point" in output


def test_init_makes_a_scenario_that_checks_and_keeps_existing_files(vppsim_command):
    assert vppsim_command("init", "mine.toml")[0] == 0
    status, output = vppsim_command("check", "mine.toml")
    assert status == 0
    assert "wind_forecast" in output
    assert vppsim_command("init", "plant.toml")[0] == 2


def test_a_failing_controller_names_the_day_and_keeps_the_days_done(vppsim_command, tmp_path):
    (tmp_path / "controllers.py").write_text(
        "import vppsim\n"
        "class Mine:\n"
        "    def decide(self, observation):\n"
        "        return vppsim.Decision(2 / (3 - observation.date.day) * 0)\n"
    )
    rows = "".join(f"2024-01-03T{hour:02}:00Z,60\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text((tmp_path / "prices.csv").read_text() + rows)
    status, output = vppsim_command(
        "run",
        "plant.toml",
        "--controller",
        "controllers.py:Mine",
        "--set",
        "time.end=2024-01-03",
        "--out",
        "out",
    )
    assert status == 1
    assert all(text in output for text in ("2024-01-03", "ZeroDivisionError", "controllers.py, line 4"))
    assert len((tmp_path / "out/ledger.partial.csv").read_text().splitlines()) == 1 + 24
    with pytest.raises(vppsim.InputError, match="unfinished"):
        vppsim.open_run(tmp_path / "out")


def test_names_stay_text_in_the_ledger(plant, tmp_path):
    name = '=HYPERLINK("x", 1), a.b'
    plant.write_text(SCENARIO.replace("[assets.gas]", f"[assets.'{name}']"))
    run = vppsim.run(plant, out=tmp_path / "out")
    with (tmp_path / "out/ledger.csv").open(newline="") as file:
        assert f"'{name}.power_mw" in next(csv.reader(file))
    assert vppsim.open_run(tmp_path / "out").ledger.equals(run.ledger)


def test_plan_writes_the_expected_profit(vppsim_command, tmp_path):
    assert vppsim_command("plan", "plant.toml", "--out", "out")[0] == 0
    assert json.loads((tmp_path / "out/plan.json").read_text())["expected_profit"] == approx(PROFIT)


def test_plan_warns_of_a_limit_that_it_breaks(vppsim_command, plant):
    """5 MW of demand, with 2 MW of gas and 1 MW from the grid."""
    plant.write_text(f'{SCENARIO}[assets.town]\nkind = "load"\ndemand_mw = 5.0\n[grid]\nimport_mw = 1.0\n')
    assert f"by {48 * (5 - 2 - 1)}.0 MWh" in vppsim_command("plan", "plant.toml")[1]


def test_a_folder_of_ones_own_comes_before_the_example_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "battery").mkdir()
    assert "gas" not in vppsim.load_scenario("battery").to_dict()["assets"]
    (tmp_path / "battery/scenario.toml").write_text(SCENARIO)
    assert list(vppsim.load_scenario("battery").to_dict()["assets"]) == ["gas"]


def python(tmp_path, code):
    (tmp_path / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)


def test_help_loads_no_heavy_library(tmp_path):
    loaded = python(tmp_path, "import sys, vppsim.cli; print(*sys.modules)").stdout.split()
    assert "typer" in loaded
    assert {"numpy", "pandas", "pyomo", "pydantic"}.isdisjoint(loaded)


def test_a_folder_of_scenarios_beside_a_script_works(tmp_path):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios/mine.py").write_text("FILE = 'plant.toml'")
    code = "from scenarios.mine import FILE; import vppsim; print(vppsim.run(FILE).profit)"
    assert python(tmp_path, code).stdout == "960.0\n"


def test_a_module_that_hides_a_layer_is_named(tmp_path):
    (tmp_path / "controllers.py").touch()
    assert "controllers.py clashes with vppsim's own package" in python(tmp_path, "import vppsim").stderr


def test_every_public_name_loads():
    assert [name for name in vppsim.__all__ if getattr(vppsim, name) is None] == []
    assert {"run", "Asset", "read_series"} <= set(dir(vppsim))
