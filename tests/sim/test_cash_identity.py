"""The run-time cash identity stops a run whose settlement loses, doubles or misprices a line."""

import numpy as np
import pytest
from pytest import approx

import sim.world
import vppsim
from tests.plants import gas, prices, small


class Busy:
    """Earns or pays something on every kind of cash line."""

    def decide(self, observation):
        return vppsim.Decision(prices(1, 2, (0, 12, -1)), {"gas": 3.0})

    def bid_at_gate(self, observation):
        return vppsim.Offers(0.0, 2.0) if observation.market == "fcr" else vppsim.Decision(0.25)


def busy_run():
    market = {
        "price": "price",
        "imbalance": {"spread": 0.5, "slope": 2},
        "purchase": {"fee": 7},
        "sale": {"tax": 0.1},
    }
    reserve = {"activation": 0.25, "activation_price": 90, "shortfall_penalty": 30}
    scenario = small(
        prices(1, 60),
        {"later": prices(1, 70), "capacity": prices(1, 10)},
        market=market,
        assets={"gas": gas(), "town": {"kind": "load", "demand_mw": 2}},
        intraday={"evening": {"price": "later", "gate_closure": "15:00", "fee": 1}},
        reserves={"fcr": {"price": "capacity", "gate_closure": "08:00", "direction": "up"} | reserve},
    )
    return vppsim.run(scenario, controller=Busy())


@pytest.fixture(scope="module")
def cash_lines():
    ledger = busy_run().ledger
    return [name for name in ledger if name.startswith("cash.") and ledger[name].any()]


def spoil_settlement(monkeypatch, spoil):
    settle = sim.world.settle

    def faulty(*arguments):
        columns = settle(*arguments)
        spoil(columns)
        return columns

    monkeypatch.setattr(sim.world, "settle", faulty)


@pytest.mark.parametrize("factor", [0, 2, 1.0001], ids=["lost", "doubled", "mispriced"])
def test_a_wrong_line_stops_the_run_though_the_profit_is_the_sum_of_the_lines(
    monkeypatch, cash_lines, factor
):
    markets = {"spot_sales", "spot_purchases", "imbalance", "metering", "evening", "fcr", "gas"}
    assert {line.split(".")[1] for line in cash_lines} == markets
    for line in cash_lines:

        def spoil(columns, line=line):
            columns[line] = factor * columns[line]
            columns["profit"] = np.sum([columns[key] for key in columns if key.startswith("cash.")], axis=0)

        with monkeypatch.context() as patch, pytest.raises(vppsim.RunError, match="Cash does not add up"):
            spoil_settlement(patch, spoil)
            busy_run()


def test_the_error_names_the_step_whose_profit_is_wrong(monkeypatch):
    def spoil(columns):
        columns["profit"][5] += 0.01

    spoil_settlement(monkeypatch, spoil)
    with pytest.raises(vppsim.RunError, match="Cash does not add up at 2024-01-01T05:00"):
        busy_run()


class Tipped(vppsim.Asset):
    """Earns 1 in each step, and a tip of 5 in each from the step `tips_from` on."""

    tips_from: int

    def power_range_mw(self, peaks):
        return 0.0, 0.0

    def build(self, block, shape):
        raise AssertionError("Nothing is planned.")

    def initial_state(self):
        return {"steps": 0}

    def step(self, state, step):
        tip = {"tip": 5.0} if state["steps"] >= self.tips_from else {}
        return vppsim.Outcome(0.0, {"steps": state["steps"] + 1}, cash={"pay": 1.0} | tip)


def test_cash_that_an_asset_reports_cannot_miss_the_ledger():
    def run(tips_from):
        scenario = small(prices(1, 60), assets={"own": Tipped(tips_from=tips_from)})
        return vppsim.run(scenario, controller="passive")

    assert run(tips_from=0).profit == approx(24 * 6)
    with pytest.raises(vppsim.RunError, match=r"asset 'own' gave cash the keys \['pay', 'tip'\]"):
        run(tips_from=3)
