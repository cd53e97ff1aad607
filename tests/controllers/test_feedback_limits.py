"""The feedback at a plant's limits: an export limit, a full reservoir, and a promise that cannot be kept."""

import numpy as np
from pytest import approx

import vppsim
from sim.assets import Cascade, Step
from tests.plants import contract, dam, gas, prices, small, store, wind

HISTORY_DAYS = 9


def plant(price, series, **tables):
    """Each series is a pair: the days of its history, repeated as needed, and the day that then comes."""
    data = {
        name: np.concatenate([np.resize(past, 24 * HISTORY_DAYS), np.resize(real, 24)])
        for name, (past, real) in series.items()
    }
    tables = {"controller": {"kind": "naive"}} | tables
    return small(np.tile(price, HISTORY_DAYS + 1), data, history_days=HISTORY_DAYS, **tables)


def test_a_flexible_load_makes_room_for_firm_output_that_cannot_be_exported():
    # The wind fails at 05:00. Gas must give the firm 3 MW, and only the electrolyser can take them.
    assets = {
        "wind": wind(),
        "gas": gas(min_mw=0),
        "electrolyser": {"kind": "flexible", "max_mw": 3, "value": 10},
    }
    scenario = plant(
        prices(1, 30),
        {"wind": (3, prices(1, 3, (5, 6, 0)))},
        assets=assets,
        contracts={"deal": contract(power_mw=3, tolerance=0, firm=True)},
        grid={"export_mw": 0},
    )
    run = vppsim.run(scenario)
    assert run.ledger[["gas.power_mw", "electrolyser.power_mw"]].iloc[5].tolist() == approx([3, -3])
    assert not run.summary["warnings"]["firm_uncovered"]


def test_a_store_keeps_room_for_feed_in_that_can_be_neither_curtailed_nor_exported():
    # On one past day the town fed in 2 MW at noon. Today it does so again, which no forecast says.
    sunny = prices(1, 1, (12, 13, -2))
    past = np.concatenate([prices(4, 1), sunny, prices(4, 1)])
    scenario = plant(
        prices(1, 20, (14, 24, 90)),
        {"net": (past, sunny)},
        assets={
            "town": {"kind": "load", "demand_mw": "net", "may_export": True},
            "store": store(initial_mwh=10, wear_cost=1),
        },
        grid={"export_mw": 0},
    )
    closed = vppsim.run(scenario)
    open_loop = vppsim.run(scenario.with_values({"controller.feedback": False}))
    assert closed.ledger["store.power_mw"].iloc[12] == approx(-2)
    assert not closed.summary["warnings"]["grid_overload"]
    assert open_loop.summary["warnings"]["grid_overload"]


def test_water_that_would_flow_over_is_free():
    river = Cascade(plants={"top": dam(max_volume_m3=36_000, initial_volume_m3=36_000)})
    state = river.initial_state()
    step = Step({"top.flow_m3s": 1.0}, {"top.inflow_m3s": 3.0}, 1.0)
    (unit,) = river.feedback_range(state, step, river.step(state, step))
    assert np.array(unit.tranches) == approx(np.array([[0, 3, 0, 0], [3, 10, 0, 3600]]))


def test_a_full_dam_turbines_what_the_one_above_is_moved_to_release():
    full = {"max_volume_m3": 36_000, "initial_volume_m3": 36_000}
    river = Cascade(plants={"top": dam(downstream="low", **full), "low": dam(**full)})
    step = Step(
        {"top.flow_m3s": 1.0, "low.flow_m3s": 1.0},
        {"top.inflow_m3s": 0.0, "low.inflow_m3s": 0.0},
        1.0,
        unit_moves_mw=[4.0, 0.0],
    )
    columns = river.step(river.initial_state(), step).columns
    # The same 6 MW as flows of 5 and 1 would give, with 4 m³/s spilled.
    assert [columns[key] for key in ("top.flow_m3s", "low.flow_m3s", "low.spill_m3s")] == approx([3, 3, 0])


def test_a_promise_that_no_plan_can_keep_does_not_call_for_a_plan_in_every_step():
    # The heat pump gives 2 MW at most, and the demand outgrows that and every forecast.
    heat = {"kind": "flexible", "max_mw": 2, "demand_mw": "heat", "buffer_mwh": 100, "initial_mwh": 30}
    scenario = plant(prices(1, 30), {"heat": (4, np.linspace(4.1, 6, 24))}, assets={"heat": heat})
    simulation = vppsim.Simulation(scenario, controller="naive")
    reasons = []
    for observation in simulation:
        reasons.append(observation.reason)
        simulation.apply(simulation.ask())
    assert reasons.count("corridor") == 1
