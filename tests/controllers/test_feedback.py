"""Plants that meet something other than their forecast. Each is also run open loop, where it goes wrong."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import vppsim
from tests.plants import Scripted, dam, gas, prices, small, store, wind

HISTORY_DAYS = 9
LOAD = {"kind": "load", "demand_mw": "load"}


def surprised(price, series, **tables):
    """Each series is a pair: its usual day, which the history repeats, and the days that then come."""
    data = {
        name: np.concatenate([np.tile(np.broadcast_to(usual, 24), HISTORY_DAYS), real])
        for name, (usual, real) in series.items()
    }
    whole_price = np.concatenate([np.tile(price[:24], HISTORY_DAYS), price])
    tables = {"controller": {"kind": "naive"}} | tables
    return small(whole_price, data, history_days=HISTORY_DAYS, **tables)


def both(scenario):
    """The runs with feedback and without."""
    return vppsim.run(scenario), vppsim.run(scenario.with_values({"controller.feedback": False}))


def warnings_of(run):
    return {name for name, count in run.summary["warnings"].items() if count} - {"forecast_fallback"}


def reasons(run, part):
    events = run.events.query("event == 'off_plan' and part == @part")
    return {reason for by_reason in events["mwh_by_reason"] for reason in by_reason}


def home(battery):
    """Sun that nobody foresaw comes at noon, and the evening's demand comes an hour early."""
    series = {
        "load": (prices(1, 0, (19, 20, 2)), prices(1, 0, (18, 19, 2))),
        "wind": (0, prices(1, 0, (12, 13, 2))),
    }
    market = {"price": "price", "purchase": {"access": 90}}
    assets = {"house": LOAD, "pv": wind(), "battery": battery}
    return surprised(prices(1, 10), series, market=market, assets=assets)


def test_a_home_stores_the_sun_that_comes_and_covers_the_demand_that_comes():
    closed, open_loop = both(home(store(charge_efficiency=0.9)))
    # 1.8 of the 2 MWh are stored, and the rest is bought at 100.
    assert closed.profit == approx(-20)
    assert open_loop.profit == approx(2 * 10 - 2 * 100)
    assert not warnings_of(closed)


class Tank(vppsim.Asset):
    """A user's lossless store of 10 MWh and 5 MW, which does not take part in the feedback."""

    def power_range_mw(self, peaks):
        return -5.0, 5.0

    def initial_state(self):
        return {"mwh": 0.0}

    def build(self, block, shape):
        block.initial = vppsim.parameter()
        block.power = pyo.Var(shape.steps, bounds=(-5, 5))
        block.full = pyo.Constraint(
            shape.steps, rule=lambda b, t: (0, b.initial - sum(b.power[s] for s in range(t + 1)), 10)
        )
        block.cost = pyo.Expression(expr=0)

    def parameters(self, state, window):
        return {"initial": state["mwh"]}

    def step(self, state, step):
        wanted_mw = step.setpoint.get("power_mw", 0.0) + step.relief_mw
        power_mw = min(max(wanted_mw, -5, state["mwh"] - 10), 5, state["mwh"])
        return vppsim.Outcome(power_mw, {"mwh": state["mwh"] - power_mw})


class MeteredTank(Tank):
    def feedback_range(self, state, step, outcome):
        reach = vppsim.Tranche(max(-5, state["mwh"] - 10), min(5, state["mwh"]), draw_per_mwh=1.0)
        return [vppsim.Flexibility(outcome.power_mw, [reach], stock="mwh")]

    def feedback_stocks(self, state, inputs, setpoints, hours):
        return [vppsim.Stock("mwh", high=10.0, tranches=[vppsim.Tranche(-5.0, 5.0, draw_per_mwh=1.0)])]


def test_a_users_asset_takes_part_only_if_it_opts_in():
    opted_in = vppsim.run(home({"kind": MeteredTank}))
    assert opted_in.ledger["battery.power_mw"].iloc[[12, 18]].tolist() == approx([-2, 2])
    closed, open_loop = both(home({"kind": Tank}))
    assert closed.ledger["battery.power_mw"].tolist() == approx(open_loop.ledger["battery.power_mw"].tolist())


def test_a_users_controller_runs_open_loop():
    run = vppsim.run(home(store()), controller=Scripted(battery=0.0))
    assert not run.ledger["battery.power_mw"].any()


def test_a_running_unit_makes_up_for_wind_only_where_that_beats_imbalance():
    # A surplus earns 30 and a deficit costs 90. The unit runs flat out, at 50.
    series = {"wind": (5, prices(1, 5, (3, 4, 6), (7, 8, 4)))}
    closed, open_loop = both(surprised(prices(1, 60), series, assets={"wind": wind(), "gas": gas()}))
    assert closed.ledger["gas.power_mw"].tolist() == approx(prices(1, 4, (3, 4, 3)))
    assert closed.profit - open_loop.profit == approx(50 - 30)
    assert reasons(closed, "gas") == {"imbalance"}


@pytest.mark.parametrize("spread", [0.0, 0.1])
def test_prices_that_nobody_foresaw_are_no_reason_to_leave_the_position(spread):
    market = {"price": "price", "imbalance": {"spread": spread}}
    assets = {"wind": wind(), "store": store(charge_efficiency=0.9)}
    price = prices(2, 50, (2, 4, 20), (18, 20, 90), (33, 35, -200), (37, 39, 500))
    run = vppsim.run(surprised(price, {"wind": (1, prices(2, 1))}, market=market, assets=assets))
    assert run.ledger["imbalance_mwh"].abs().max() < 1e-6


def test_a_store_shaves_the_peak_when_it_comes():
    series = {"load": (prices(1, 1, (10, 11, 3)), prices(1, 1, (15, 16, 3)))}
    market = {"price": "price", "purchase": {"peak_charge": 10_000}}
    battery = store(capacity_mwh=1, initial_mwh=1, charge_mw=1, discharge_mw=1)
    closed, open_loop = both(
        surprised(prices(1, 50), series, market=market, assets={"works": LOAD, "b": battery})
    )
    assert closed.ledger["cash.purchase.peak"].sum() == approx(-20_000)
    assert open_loop.ledger["cash.purchase.peak"].sum() == approx(-30_000)
    assert "peak" in reasons(closed, "b")


def test_vans_that_gave_way_to_a_peak_catch_up_later():
    series = {"load": (prices(1, 1, (10, 11, 2)), prices(1, 1, (10, 11, 2), (18, 20, 2)))}
    vans = {"kind": "flexible", "max_mw": 0.5, "energy_mwh": 1.5, "window": ["18:00", "00:00"]}
    market = {"price": "price", "purchase": {"peak_charge": 10_000}}
    price = prices(1, 100, (18, 20, 90))
    closed, open_loop = both(surprised(price, series, market=market, assets={"works": LOAD, "vans": vans}))
    assert closed.ledger["vans.unmet_mwh"].sum() == approx(0)
    assert closed.ledger["cash.purchase.peak"].sum() == approx(-20_000)
    assert open_loop.ledger["vans.unmet_mwh"].sum() == approx(0.5)


@pytest.mark.parametrize("feedback", [True, False])
def test_flexible_demand_goes_unmet_before_the_import_limit_breaks(feedback):
    assets = {"wind": wind(), "ely": {"kind": "flexible", "max_mw": 5, "energy_mwh": 10, "shed_cost": 60}}
    series = {"wind": (6, prices(1, 6, (22, 24, 0)))}
    scenario = surprised(prices(1, 50, (22, 24, 20)), series, assets=assets, grid={"import_mw": 0})
    run = vppsim.run(scenario.with_values({"controller.feedback": feedback}))
    assert run.ledger["cash.ely.shed"].sum() == approx(-600)
    assert warnings_of(run) == {"load_shed"}


def test_energy_that_is_due_is_taken_early_where_the_wind_has_failed_before():
    wind_mw = np.full(24 * 11, 6.0)
    for day in (5, 10):
        wind_mw[24 * day + 20 : 24 * day + 24] = 0
    assets = {"wind": wind(), "ely": {"kind": "flexible", "max_mw": 5, "energy_mwh": 10, "shed_cost": 5000}}
    scenario = small(
        np.tile(prices(1, 50, (20, 24, 20)), 11),
        {"wind": wind_mw},
        history_days=10,
        assets=assets,
        grid={"import_mw": 0},
        controller={"kind": "naive"},
    )
    closed, open_loop = both(scenario)
    assert closed.ledger["ely.unmet_mwh"].sum() == approx(0)
    assert open_loop.ledger["ely.unmet_mwh"].sum() == approx(10)


def test_the_dam_above_makes_up_for_a_stream_that_fails():
    upper = dam(max_volume_m3=2e6, initial_volume_m3=3e5, downstream="lower", delay_hours=2)
    lower = dam(
        max_flow_m3s=15, min_flow_m3s=2.5, max_volume_m3=1e6, initial_volume_m3=2e4, inflow_m3s="side"
    )
    river = {"kind": "cascade", "plants": {"upper": upper, "lower": lower}}
    scenario = surprised(prices(1, 20, (16, 24, 200)), {"side": (2, prices(1, 1.5))}, assets={"river": river})
    closed, open_loop = both(scenario)
    assert closed.ledger["river.lower.flow_m3s"].min() == approx(2.5)
    assert not warnings_of(closed)
    assert "min_flow_missed" in warnings_of(open_loop)


def test_a_store_covers_a_firm_contract_when_the_wind_drops():
    contracts = {"firm": {"kind": "bilateral", "power_mw": 4, "price": 60, "firm": True}}
    assets = {"wind": wind(), "store": store(initial_mwh=10, final_mwh=5, wear_cost=200)}
    series = {"wind": (5, prices(1, 5, (8, 9, 1)))}
    closed, open_loop = both(surprised(prices(1, 50), series, assets=assets, contracts=contracts))
    assert closed.ledger["store.power_mw"].tolist() == approx(prices(1, 0, (8, 9, 3)))
    assert reasons(closed, "store") == {"firm_contract"}
    assert "firm_uncovered" in warnings_of(open_loop)


def test_a_store_that_made_up_for_the_wind_still_reaches_its_final_level():
    assets = {
        "wind": wind(),
        "store": store(initial_mwh=10, final_mwh=10, charge_mw=1, charge_efficiency=0.9),
    }
    series = {"wind": (5, prices(1, 5, (12, 24, 2)))}
    run = vppsim.run(surprised(prices(1, 50, (12, 14, 55)), series, assets=assets))
    assert run.ledger["store.level_mwh"].iloc[-1] == approx(10)
    assert not warnings_of(run)


def test_a_store_that_is_drained_by_activation_buys_back_in_time():
    reserve = {
        "price": "fee",
        "gate_closure": "09:00",
        "direction": "up",
        "energy_hours": 1,
        "max_mw": 2,
        "activation": "share",
        "shortfall_penalty": 200,
    }
    series = {"fee": (30, prices(1, 30)), "share": (0, prices(1, 0.5))}
    assets = {"store": store(initial_mwh=4, charge_efficiency=0.9)}
    closed, open_loop = both(surprised(prices(1, 50), series, assets=assets, reserves={"afrr": reserve}))
    assert closed.ledger["afrr.held_mw"].iloc[:23].tolist() == approx([2] * 23)
    assert not warnings_of(closed)
    assert "reserve_shortfall" in warnings_of(open_loop)


def test_a_repaired_unit_runs_again_in_the_same_hour():
    series = {"up": (1, prices(2, 1, (11, 12, 0)))}
    scenario = surprised(prices(2, 500), series, assets={"gas": gas(availability="up")})
    run = vppsim.run(scenario.with_values({"controller.kind": "deterministic"}))
    # 47 hours at a margin of 450, and one that is sold at 500 and bought back at 750.
    assert run.profit == approx(47 * 4 * 450 - 4 * 250)


def test_exact_forecasts_leave_nothing_to_react_to():
    wind_mw = 3 + np.sin(np.arange(48))
    scenario = small(prices(2, 40, (5, 9, 90)), {"wind": wind_mw}, assets={"wind": wind(), "store": store()})
    closed, open_loop = both(scenario)
    assert closed.ledger.equals(open_loop.ledger)


def test_a_store_refills_between_two_peaks_even_if_past_days_needed_little():
    """Past afternoons took 0.2 MWh above the morning's 2 MW. The last takes all 1 MWh, after 1 at 09:00."""
    usual = prices(1, 1, (9, 10, 3), (15, 16, 2.2))
    record = prices(1, 1, (9, 10, 3), (15, 16, 3))
    battery = store(capacity_mwh=1, initial_mwh=1, charge_mw=1, discharge_mw=1, wear_cost=15)
    scenario = small(
        np.tile(prices(1, 40, (8, 22, 50)), 36),
        {"load": np.concatenate([np.tile(usual, 35), record])},
        history_days=35,
        market={"price": "price", "purchase": {"peak_charge": 10_000}},
        assets={"works": LOAD, "b": battery},
        controller={"kind": "naive"},
    )
    assert vppsim.run(scenario).ledger["cash.purchase.peak"].sum() == approx(-20_000)


def test_the_peak_threshold_counts_what_a_river_gives():
    """The river gives 1 MW, so the works imports 0 or 1. The vans' 4 MWh fit under that 1 MW by night."""
    usual = prices(1, 1, (8, 16, 2))
    weir = {"head_m": 1 / 0.0098, "efficiency": 1, "max_flow_m3s": 1, "inflow_m3s": 2}
    weir |= {"max_volume_m3": 3600, "initial_volume_m3": 3600}
    assets = {
        "works": LOAD,
        "mill": {"kind": "cascade", "plants": {"weir": weir}},
        "vans": {"kind": "flexible", "max_mw": 2, "energy_mwh": 4, "window": ["00:00", "06:00"]},
    }
    market = {"price": "price", "purchase": {"peak_charge": 10_000}}
    scenario = surprised(prices(1, 50, (0, 2, 10)), {"load": (usual, usual)}, market=market, assets=assets)
    assert vppsim.run(scenario).ledger["cash.purchase.peak"].sum() == approx(-10_000)
