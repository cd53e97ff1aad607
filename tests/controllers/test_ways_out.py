"""A plan has the ways out that delivery has, each at its price or as a last resort."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import vppsim
from tests.plants import contract, gas, prices, small, store, wind

JOBS = pytest.mark.parametrize("job", [vppsim.run, vppsim.optimum])


def town(**keys):
    return {"kind": "load", "demand_mw": "demand"} | keys


def warned(run):
    return {event for event, count in run.summary["warnings"].items() if count}


@JOBS
def test_a_site_s_pv_is_curtailed_at_zero_export(job):
    site = {"kind": "site", "demand_mw": 1, "pv_capacity_mw": 5, "pv_available_mw": "sun"}
    assets = {"site": site, "store": store(capacity_mwh=3)}
    run = job(small(prices(1, 50), {"sun": prices(1, 0, (10, 14, 4))}, assets=assets, grid={"export_mw": 0}))
    assert run.profit == approx(-50 * (24 - 4 - 3))
    assert not warned(run)


@JOBS
def test_unpriced_load_is_shed_only_after_the_dearest_unit_has_run(job):
    assets = {"town": town(), "gas": gas(cost_curve=[[4, 9000]])}
    run = job(small(prices(1, 60), {"demand": prices(1, 3, (6, 7, 9))}, assets=assets, grid={"import_mw": 4}))
    assert run.profit == approx(-60 * (23 * 3 + 4) - 4 * 9000)
    assert run.events.query("event == 'solve'")["last_resorts"].item() == {"load_shed": approx(1)}
    assert warned(run) == {"load_shed"}


@JOBS
@pytest.mark.parametrize(("shed_cost", "peak_cost"), [(3000, 4 * 100 + 3000), (30, 5 * 30)])
def test_priced_load_is_shed_at_its_price_but_only_at_the_import_limit(job, shed_cost, peak_cost):
    assets = {"town": town(shed_cost=shed_cost), "gas": gas(cost_curve=[[4, 100]])}
    run = job(small(prices(1, 60), {"demand": prices(1, 3, (6, 7, 9))}, assets=assets, grid={"import_mw": 4}))
    assert run.profit == approx(-60 * (23 * 3 + 4) - peak_cost)
    assert run.ledger["imbalance_mwh"].abs().max() < 1e-6


@JOBS
def test_a_unit_that_must_run_overloads_the_grid_no_more_than_it_must(job):
    run = job(small(prices(1, 90), assets={"gas": gas(must_run=True)}, grid={"export_mw": 1.5}))
    assert run.events.query("event == 'grid_overload'")["mwh"].item() == approx(24 * 0.5)
    assert warned(run) == {"grid_overload"}


@JOBS
def test_a_firm_contract_is_covered_as_far_as_it_can_be(job):
    deal = contract(power_mw=5, tolerance=0, firm=True)
    run = job(small(prices(1, 10), assets={"gas": gas()}, contracts={"deal": deal}))
    assert run.profit == approx(24 * (5 * 60 - 4 * 50 - 10))
    assert run.events.query("event == 'firm_uncovered'")["mwh"].item() == approx(24, abs=1e-3)


def test_the_optimum_keeps_to_spill():
    scenario = small(
        prices(1, -10), {"wind": prices(1, 5)}, assets={"wind": wind()}, controller={"spill": False}
    )
    assert vppsim.optimum(scenario).profit == approx(-24 * 50)
    assert vppsim.optimum(scenario.with_values({"grid.export_mw": 3})).profit == approx(-24 * 30)
    assert vppsim.compare(scenario, ["perfect"], split=False, jobs=1)["optimum_profit"].item() == approx(
        -1200
    )


@pytest.mark.parametrize(
    ("tables", "shed_cost"),
    [
        ({"grid": {"import_mw": 0, "export_mw": 0}}, 0),
        ({"grid": {"import_mw": 0.1, "export_mw": 0.1}}, 3000),
        ({"grid": {"export_mw": 0}, "contracts": {"deal": contract(power_mw=12, firm=True)}}, 0),
    ],
)
def test_stochastic_plans_where_no_one_plan_suits_every_scenario(tables, shed_cost):
    demand = np.random.default_rng(0).uniform(1, 3, 24 * 14)
    assets = {"town": town(shed_cost=shed_cost), "gas": gas(min_mw=0, max_mw=10, cost_curve=[[10, 100]])}
    controller = {"kind": "stochastic", "scenarios": 4}
    run = vppsim.run(
        small(
            prices(14, 50),
            {"demand": demand},
            history_days=12,
            assets=assets,
            controller=controller,
            **tables,
        )
    )
    assert not warned(run) & {"fallback", "load_shed", "grid_overload"}


class Stuck(vppsim.Asset):
    def power_range_mw(self, peaks):
        return 0.0, 1.0

    def build(self, block, shape):
        block.power, block.cost = pyo.Var(shape.steps, bounds=(0, 1)), pyo.Expression(expr=0)
        block.quota = pyo.Constraint(expr=sum(block.power.values()) >= 1000)

    def step(self, state, step):
        return vppsim.Outcome(step.setpoint.get("power_mw", 0.5), state)


def test_one_asset_without_a_plan_does_not_cost_the_others_theirs():
    # Only a plan sees that the unit should stay on through the cheap hour.
    scenario = small(prices(1, 60, (12, 13, 45)), assets={"mine": Stuck(), "gas": gas(start_cost=100)})
    run = vppsim.run(scenario)
    assert run.profit == approx(23 * 40 - 2 * 5 - 100 + 0.5 * (23 * 60 + 45))
    (fallback,) = run.events.query("event == 'fallback'").itertuples()
    assert (fallback.used, "mine: quota" in fallback.reason) == ("the rule of 'mine'", True)


def test_output_that_is_held_back_covers_a_deficit():
    # The plan expects 3 + 6 MW behind a limit of 7, so it holds the dear farm at 4. The free one gives 1.
    assets = {"free": wind(), "dear": wind(available_mw=6, variable_cost=5)}
    forecast = {"wind": {"method": "perfect", "error": {"bias": 2}}, "price": {"method": "perfect"}}
    scenario = small(
        prices(1, 50),
        {"wind": prices(1, 1)},
        assets=assets,
        grid={"export_mw": 7},
        forecast=forecast,
        controller={},
    )
    assert vppsim.run(scenario).profit == approx(24 * (7 * 50 - 6 * 5))


def test_the_rule_buys_only_where_the_tariff_leaves_a_gain():
    def profit(access):
        market = {"price": "price", "purchase": {"access": access}}
        scenario = small(prices(1, 20, (12, 24, 80)), assets={"store": store()}, market=market)
        return vppsim.run(
            scenario.with_values({"forecast.price.method": "perfect"}), controller="rule"
        ).profit

    assert (profit(100), profit(40)) == approx((0, 10 * (80 - 60)))


def test_the_rule_charges_at_night_for_the_next_morning():
    scenario = small(prices(1, 50, (6, 8, 90), (22, 24, 10)).tolist() * 3, assets={"store": store()})
    run = vppsim.run(scenario.with_values({"forecast.price.method": "perfect"}), controller="rule")
    assert run.daily["profit"].tolist() == approx([-100, 800, 800])


def test_a_planned_unit_turns_down_before_free_wind_is_curtailed():
    forecast = {"wind": {"method": "perfect", "error": {"bias": -1}}, "price": {"method": "perfect"}}
    assets = {"wind": wind(), "gas": gas()}
    scenario = small(
        prices(1, 60),
        {"wind": prices(1, 5)},
        assets=assets,
        grid={"export_mw": 8},
        forecast=forecast,
        controller={},
    )
    assert vppsim.run(scenario).profit == approx(24 * (8 * 60 - 3 * 50))
