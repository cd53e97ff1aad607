from math import inf

import pyomo.core as pyo
import pytest

import vppsim
from sim.assets import Storage, Thermal
from tests.plants import small


class Idle(vppsim.Asset):
    def power_range_mw(self, peaks):
        return 0.0, 0.0

    def build(self, block, shape):
        raise NotImplementedError

    def step(self, state, step):
        return vppsim.Outcome(0.0, state)


def roles(asset):
    return asset.firm_backup_mw, asset.firm_storage, asset.is_energy_store


def test_a_battery_is_a_store_and_an_engine_is_a_backup():
    battery = Storage(capacity_mwh=10, min_mwh=2, charge_mw=1, discharge_mw=3, discharge_efficiency=0.5)
    engine = Thermal(max_mw=5, cost_curve=[(5, 70)])
    assert roles(battery) == (0, (3, 4), True)
    assert roles(engine) == (5, (0, 0), False)
    assert roles(Idle()) == (0, (0, 0), False)
    assert (battery.firm_capacity(), engine.firm_capacity()) == ((3, 4), (5, inf))


@pytest.mark.parametrize(("mwh", "expected"), [(inf, (2, (0, 0), False)), (6, (0, (2, 6), True))])
def test_a_user_s_firm_capacity_declares_its_role(mwh, expected):
    class Firm(Idle):
        def firm_capacity(self):
            return 2, mwh

    assert roles(Firm()) == expected


def test_availability_means_outages_unless_a_class_declares_that_key_itself():
    class Own(Idle):
        availability: float = 24.0

    class Heir(Own):
        pass

    assert Idle(availability=0.5).has_outages
    assert not Idle().has_outages
    assert not Own(availability=12).has_outages
    assert not Heir().has_outages


class Tank(vppsim.Asset):
    """Holds 5 MWh at first, and prices what it has left at 30 for as long as anything follows."""

    def power_range_mw(self, peaks):
        return 0.0, 5.0

    def initial_state(self):
        return {"mwh": 5.0}

    def build(self, block, shape):
        assert shape.last_resorts == shape.soft_constraints
        block.mwh = vppsim.parameter()
        block.later_price = vppsim.parameter()
        block.power = pyo.Var(shape.steps, bounds=(0, 5))
        left_mwh = block.mwh - sum(block.power.values())
        block.lasts = pyo.Constraint(expr=left_mwh >= 0)
        block.cost = pyo.Expression(expr=0)
        block.end_value = pyo.Expression(expr=block.later_price * left_mwh)

    def parameters(self, state, window):
        return {"mwh": state["mwh"], "later_price": 30.0 * bool(window.beyond.future and window.hours_left)}

    def step(self, state, step):
        power_mw = min(step.setpoint.get("power_mw", 0.0), state["mwh"])
        return vppsim.Outcome(power_mw, {"mwh": state["mwh"] - power_mw})


def test_a_user_s_asset_prices_its_own_end_value():
    scenario = small(
        [20] * 24 + [25] * 24,
        assets={"tank": {"kind": f"{__file__}:Tank"}},
        controller={"kind": "perfect", "lookahead_hours": 0},
    )
    assert vppsim.run(scenario).profit == pytest.approx(5 * 25)
