"""`check` refuses what a run would, and paths mean the same in Python as on the command line."""

from pathlib import Path

import pytest

import vppsim

OWN = """
import numpy as np
import pyomo.environ as pyo
import vppsim
from sim.assets.load import Load

class Squared(Load):
    def build(self, block, shape):
        super().build(block, shape)
        block.x = pyo.Var(bounds=(0, 1))
        block.bent = pyo.Constraint(expr=block.x**2 <= 0.5)

class Hourly(Load):
    def build(self, block, shape):
        super().build(block, shape)
        assert len(shape.steps) % 24 == 0, "whole days only"

class Short:
    def decide(self, observation):
        return vppsim.Decision(np.zeros(5))

class Seven:
    def forecast(self, view, name, start, stop):
        return np.full(stop - start, 7.0)
"""
LARGE = {"controller.kind": "stochastic", "controller.scenarios": 200}


@pytest.fixture(autouse=True)
def own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            LARGE | {"controller.scenarios": 500, "controller.lookahead_hours": 744},
            "over the limit of 2,000,000",
        ),
        # 434 × 6 × 768 hours is just within the limit, but the window that holds 26 October has one more.
        (
            LARGE
            | {"controller.scenarios": 434, "controller.lookahead_hours": 744, "time.start": "2025-09-20"},
            "2,002,476 cells",
        ),
        ({"controller.kind": "stochastic", "controller.first_stage": ["gas.onn"]}, "no variable 'onn'"),
        (LARGE | {"controller.first_stage": ["gas.onn"]}, "no variable 'onn'"),
        ({"assets.own": {"kind": "own.py:Squared", "demand_mw": 1}}, r"x\*\*2"),
        ({"assets.own": {"kind": "own.py:Hourly", "demand_mw": 1}}, "whole days only"),
        ({"controller.kind": "own.py:Short"}, "decision for 2025-01-01 failed"),
    ],
)
def test_check_refuses_what_a_run_would(values, message):
    with pytest.raises(vppsim.InputError, match=message):
        vppsim.check(vppsim.load_scenario("demo", {"controller.kind": "deterministic"} | values))


def test_a_policy_with_no_model_has_no_limit_on_its_size():
    values = {"controller.kind": "rule", "controller.scenarios": 1000, "controller.lookahead_hours": 744}
    assert "price" in vppsim.check(vppsim.load_scenario("demo", values)).index


def test_a_path_given_in_python_is_looked_for_in_the_working_folder():
    day, own = (
        {"time.end": "2025-01-01", "controller.kind": "passive"},
        {"forecast.price.method": "own.py:Seven"},
    )
    demo = vppsim.load_scenario("demo", day)
    for scenario in (vppsim.load_scenario("demo", day | own), demo.with_values(own)):
        assert set(vppsim.run(scenario).ledger["price_forecast"]) == {7}
    assert set(vppsim.backtest(demo, "price", "own.py:Seven").table["against"]) == {7}
    assert vppsim.sweep(demo, {"forecast.price.method": ["own.py:Seven"]}, jobs=1)["error"].isna().all()
    assert vppsim.compare(demo, {"seven": own}, bounds=False, jobs=1)["error"].isna().all()


def test_a_path_in_the_scenario_file_stays_beside_it():
    Path("plant").mkdir()
    Path("plant/own.py").write_text(OWN.replace("7.0", "8.0"))
    Path("plant/s.toml").write_text(
        """
        time = { start = 2025-01-01, end = 2025-01-01 }
        series.price = { kind = "profile", values = [10], known = "measured" }
        market.price = "price"
        controller.kind = "passive"
        variants.eight.forecast.price.method = "own.py:Beside"
        forecast.price.method = "own.py:Seven"
        """
    )
    with Path("plant/own.py").open("a") as file:
        file.write("class Beside(Seven): pass")
    assert set(vppsim.backtest("plant/s.toml", "price").table["forecast"]) == {8}
    assert vppsim.compare("plant/s.toml", bounds=False, jobs=1)["error"].isna().all()
