import pyomo.environ as pyo

import vppsim
from tests.plants import prices, small


class Undeclared(vppsim.Asset):
    def quantities(self):
        return {"worth": "hydrogen", "heat_mw": "heat", "upkeep_cost": "upkeep"}

    def power_range_mw(self, peaks):
        return 0.0, 0.0

    def build(self, block, shape):
        block.power, block.cost = pyo.Var(shape.steps, bounds=(0, 0)), pyo.Expression(expr=0)

    def step(self, state, step):
        return vppsim.Outcome(0.0, state)


class Declared(Undeclared):
    def measures(self):
        return {
            "worth": vppsim.Measure("price", "money/kg"),
            "heat_mw": vppsim.Measure("volume", "MW of heat"),
        }


def units_and_prices(asset):
    scenario = small(
        prices(1, 5), dict.fromkeys(("hydrogen", "heat", "upkeep"), prices(1, 1)), assets={"a": asset}
    )
    return vppsim.run(scenario).summary["units"], scenario.settings.plant.price_series


def test_a_declared_measure_overrules_the_ending_of_its_key():
    units, priced = units_and_prices(Declared())
    assert units == {"price": "EUR/MWh", "hydrogen": "EUR/kg", "heat": "MW of heat", "upkeep": "EUR/MWh"}
    assert priced == {"price", "hydrogen", "upkeep"}


def test_a_class_that_declares_nothing_is_judged_by_its_endings():
    units, priced = units_and_prices(Undeclared())
    assert units == {"price": "EUR/MWh", "heat": "MW", "upkeep": "EUR/MWh"}
    assert priced == {"price", "upkeep"}
