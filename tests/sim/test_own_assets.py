"""A user's own asset is booked as it reports, or refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pydantic import PrivateAttr
from pytest import approx

import vppsim
from tests.plants import Scripted, prices, small, store, wind
from vppsim import Flexibility, Outcome, Stock, Tranche


class Engine(vppsim.Asset):
    """1 MW at 30 for each MWh."""

    def power_range_mw(self, peaks):
        return 0.0, 1.0

    def build(self, block, shape):
        block.fuel = vppsim.parameter(shape.steps)
        block.power = pyo.Var(shape.steps, bounds=(0, 1))
        block.cost = pyo.Expression(expr=sum(block.fuel[t] * block.power[t] for t in shape.steps))

    def parameters(self, state, window):
        return {"fuel": 30.0}

    def step(self, state, step):
        power_mw = min(max(step.setpoint.get("power_mw", 0.0) + step.relief_mw, 0.0), 1.0)
        return Outcome(power_mw, state, cash={"fuel": -30 * power_mw})


def engine_with(**methods):
    """A scenario of one windless day at a price of 50, with an `Engine` whose given methods are replaced."""
    own = type("Own", (Engine,), {"__module__": __name__, **methods})
    control = {"kind": "naive"}  # which, unlike `perfect`, has errors to give feedback on
    assets = {"unit": {"kind": own}, "wind": wind()}
    return small(prices(3, 50), {"wind": np.zeros(72)}, history_days=2, assets=assets, controller=control)


def returning(answer):
    return lambda self, *arguments: answer


class SecondDay:
    def decide(self, observation):
        power_mw = float(observation.date.day == 2)
        return vppsim.Decision(power_mw, {"unit": power_mw})


def test_cash_is_booked_by_name_in_whatever_order_it_comes():
    class Shuffling(Engine):
        def step(self, state, step):
            if step.setpoint.get("power_mw"):
                return Outcome(1.0, state, cash={"fuel": -40, "standby": 0}, columns={"a": 1, "b": 2})
            return Outcome(0.0, state, cash={"standby": -1, "fuel": 0}, columns={"b": 2, "a": 1})

    run = vppsim.run(small(prices(2, 50), assets={"unit": {"kind": Shuffling}}), controller=SecondDay())
    assert (run.summary["cash"]["unit.fuel"], run.summary["cash"]["unit.standby"]) == (-40 * 24, -24)
    assert set(run.ledger["unit.a"]) == {1}


def test_a_cash_line_that_only_some_steps_have_is_refused():
    class Forgetful(Engine):
        def step(self, state, step):
            power_mw = step.setpoint.get("power_mw", 0.0)
            return Outcome(power_mw, state, cash={"fuel": -40.0} if power_mw else {})

    with pytest.raises(vppsim.RunError, match=r"Forgetful.step\(\) of asset 'unit' gave cash the keys"):
        vppsim.run(small(prices(2, 50), assets={"unit": {"kind": Forgetful}}), controller=SecondDay())


def test_changing_the_state_in_place_and_reusing_a_dictionary_do_no_harm():
    reused = {}

    def step(self, state, step):
        state["hours"] += 1
        reused["hours"] = state["hours"]
        return Outcome(0.0, state, columns=reused)

    run = vppsim.run(engine_with(initial_state=returning({"hours": 0}), step=step))
    assert run.ledger["unit.hours"].tolist() == list(range(1, 25))


def test_memory_outside_the_state_is_refused():
    class Secretive(Engine):
        _calls: int = PrivateAttr(0)

        def step(self, state, step):
            self._calls += 1
            return Outcome(0.0, state, cash={"wear": -self._calls})

    with pytest.raises(vppsim.RunError, match="two answers to the same arguments"):
        vppsim.run(small(prices(1, 50), assets={"unit": {"kind": Secretive}}), controller=Scripted())


def cost_by_step(self, block, shape):
    block.power = pyo.Var(shape.steps, bounds=(0, 1))
    block.cost = pyo.Expression(shape.steps, rule=lambda b, t: b.power[t])


def ranging(*tranches, stock=None):
    return returning([Flexibility(1.0, tranches, stock)])


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"step": returning(1.0)}, r"step\(\) of asset 'unit' must return a vppsim.Outcome"),
        ({"step": returning(Outcome(np.nan, {}))}, "gave a power of nan"),
        ({"step": returning(Outcome(-1.0, {}))}, "gave -1 MW, outside its power_range_mw of 0 to 1"),
        ({"step": returning(Outcome(0.0, None))}, "must give the state as a dictionary"),
        ({"step": returning(Outcome(0.0, {}, cash={"fuel": "3"}))}, r"'3' as cash\['fuel'\]"),
        ({"step": returning(Outcome(0.0, {}, columns={"power_mw": 1}))}, "keeps that name"),
        ({"step": lambda self, state, step: 1 / 0}, r"Own.step\(\) of asset 'unit' failed. ZeroDivision"),
        ({"initial_state": returning({"a": 0}), "step": returning(Outcome(0.0, {}))}, "a state without 'a'"),
        ({"power_range_mw": returning((1.0, 0.0))}, "the least MW and then the most"),
        ({"build": returning(None)}, r"build\(\) of asset 'unit' must give the block a `power`"),
        ({"build": cost_by_step}, "one `cost` for the whole window"),
        ({"parameters": returning({})}, "no value for 'fuel'"),
        ({"parameters": returning({"fuel": np.nan})}, "gave 'fuel' a value that is not a number"),
        ({"parameters": returning({"fuel": [1, 2]})}, "'fuel' of 'unit' takes 24 value"),
        ({"setpoints": returning([1.0])}, r"setpoints\(\) of asset 'unit' must return a dictionary"),
        ({"feedback_range": returning(Flexibility(1.0, [Tranche(0, 1)]))}, "a list of vppsim.Flexibility"),
        ({"feedback_range": ranging(Tranche(0, 0.4), Tranche(0.6, 1))}, "with a gap"),
        ({"feedback_range": ranging(Tranche(0, 0.5, 40), Tranche(0.5, 1, 20))}, "cost_per_mwh falls"),
        ({"feedback_range": ranging(Tranche(0, 1), stock="fuel")}, "names the stock 'fuel'"),
        (
            {"feedback_range": ranging(Tranche(0, 1)), "feedback_terms": returning({"next": [1, 2]})},
            r"'next' from Own.feedback_terms\(\) of asset 'unit' has shape",
        ),
        (
            {
                "feedback_range": ranging(Tranche(0, 1)),
                "feedback_stocks": returning([Stock("fuel", 5.0, [Tranche(0, 1, 0, 1)])]),
            },
            "the state has no number of that name",
        ),
    ],
)
def test_a_faulty_answer_is_refused_by_name(methods, message):
    with pytest.raises(vppsim.RunError, match=message):
        vppsim.run(engine_with(**methods))


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"quantities": returning(["fuel"])}, r"quantities\(\) must return a dictionary"),
        ({"quantities": returning({"fuel": None})}, "gave None for 'fuel'"),
        ({"measures": returning({"fuel": "price"})}, "must return a vppsim.Measure"),
        (
            {
                "quantities": returning({"fuel": 3.0}),
                "measures": returning({"feul": vppsim.Measure("price")}),
            },
            "names 'feul'",
        ),
        ({"initial_state": returning(0.0)}, r"initial_state\(\) must give the state as a dictionary"),
        ({"setpoint_names": returning("power_mw")}, "must return a tuple of names"),
        ({"firm_backup_mw": returning(1.0)}, "firm_backup_mw must be a property"),
        ({"feedback_stocks": returning([])}, "no effect without feedback_range"),
    ],
)
def test_a_faulty_declaration_is_refused_with_the_scenario(methods, message):
    with pytest.raises(vppsim.InputError, match=f"assets.unit: Own.*{message}"):
        engine_with(**methods)


def test_a_sound_asset_takes_part_in_the_feedback():
    def feedback_range(self, state, step, outcome):
        return [Flexibility(outcome.power_mw, [Tranche(0.0, 1.0, 30.0)])]

    assert vppsim.run(engine_with(feedback_range=feedback_range)).profit == approx(24 * (50 - 30))


def test_a_controller_reads_the_efficiencies_that_a_round_trip_gives(tmp_path):
    class Reader:
        def decide(self, observation):
            battery = observation.plant.assets["battery"]
            self.seen = battery.charge_efficiency, battery.discharge_efficiency
            return vppsim.Decision(0.0)

    reader = Reader()
    scenario = small(prices(1, 50), assets={"battery": store(round_trip_efficiency=0.64)})
    vppsim.run(scenario, controller=reader, out=tmp_path)
    assert reader.seen == approx((0.8, 0.8))

    stored = tmp_path / "scenario.resolved.toml"
    assert "made by 'Reader'" in stored.read_text()
    vppsim.run(
        vppsim.load_scenario(stored, {"assets.battery.round_trip_efficiency": 0.25}), controller=reader
    )
    assert reader.seen == approx((0.5, 0.5))
