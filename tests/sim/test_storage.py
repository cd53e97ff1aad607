from pytest import approx

import vppsim
from tests.plants import Scripted, prices, small, store


def test_losses_fall_on_the_right_side():
    battery = store(capacity_mwh=4, charge_efficiency=0.8, discharge_efficiency=0.9, wear_cost=2)
    run = vppsim.run(small(prices(1, 30, (2, 3, 10), (20, 21, 100)), assets={"store": battery}))
    assert run.ledger["store.level_mwh"].iloc[2] == approx(4)
    assert run.profit == approx(3.6 * (100 - 2) - 5 * 10)


def test_a_full_store_cannot_burn_energy_at_a_negative_price():
    # Charging and discharging at once would earn 2.5 × 100 in the last hour. Making room costs more.
    battery = store(initial_mwh=10, charge_efficiency=0.5, wear_cost=250)
    run = vppsim.run(small(prices(1, 0, (23, 24, -100)), assets={"store": battery | {"wear_cost": 0}}))
    assert run.profit == approx(500)  # emptied for nothing beforehand
    stuck = small([-100] + [-1e-3] * 23, assets={"store": battery | {"wear_cost": 1}})
    assert vppsim.run(stuck).ledger["store.power_mw"].iloc[0] == 0


def test_a_full_store_cycles_through_two_negative_hours():
    # Out 2.5 at a cost of 250, then in 5 for 500. Both at once in each hour would give 500.
    battery = store(initial_mwh=10, charge_efficiency=0.5, wear_cost=1)
    run = vppsim.run(small(prices(1, 0, (0, 2, -100)), assets={"store": battery}))
    assert run.ledger["store.power_mw"].iloc[:2].tolist() == approx([2.5, -5])
    assert run.profit == approx(250 - 2.5)


def test_the_level_survives_an_idle_day():
    price = prices(3, 50, (0, 2, 10), (60, 62, 200))
    battery = store(charge_efficiency=0.9, capacity_mwh=9)
    run = vppsim.run(
        small(price, assets={"store": battery}, controller={"kind": "perfect", "lookahead_hours": 48})
    )
    assert run.ledger["store.level_mwh"].iloc[24:48].tolist() == approx([9] * 24)
    assert run.profit == approx(9 * 200 - 10 * 10)


def test_the_end_of_a_window_does_not_dump_the_store():
    # Each evening is cheap and each morning dear, and the window ends at midnight.
    day = [100] * 6 + [60] * 12 + [20] * 6
    scenario = small(
        day * 4,
        assets={"store": store(charge_efficiency=0.9)},
        controller={"kind": "perfect", "lookahead_hours": 0},
    )
    at_midnight = vppsim.run(scenario).ledger["store.level_mwh"].iloc[23::24]
    assert at_midnight.tolist() == approx([10, 10, 10, 0])
    unpriced = vppsim.run(scenario.with_values({"controller.end_value": False}))
    assert unpriced.ledger["store.level_mwh"].max() == 0


def test_a_plan_beyond_the_level_becomes_imbalance():
    run = vppsim.run(
        small(prices(1, 40), assets={"store": store(initial_mwh=7)}), controller=Scripted(5, store=5)
    )
    assert run.ledger["imbalance_mwh"].iloc[:3].tolist() == [0, -3, -5]
    assert run.summary["warnings"]["clipped"] == 1


def test_a_flat_negative_price_stops_at_the_node_limit_with_a_feasible_plan():
    full = store(initial_mwh=10, charge_efficiency=0.83)
    other = store(capacity_mwh=17, initial_mwh=17, charge_mw=3.7, charge_efficiency=0.71)
    scenario = small(prices(2, -100), assets={"a": full, "b": other}, solver={"node_limit": 30})
    run = vppsim.run(scenario)
    assert run.summary["solver"]["stopped_at_limit"] >= 1
    assert run.summary["warnings"] == dict.fromkeys(run.summary["warnings"], 0)
    assert run.ledger["imbalance_mwh"].abs().max() < 1e-6
    # Alternating hour by hour, `a` alone would earn 24 × 100 × (5 − 4.15).
    assert run.profit > 2040
    assert vppsim.run(scenario).ledger.equals(run.ledger)


def test_a_lossy_store_is_not_filled_when_no_sale_can_repay_it():
    day = [55] * 12 + [65] * 12  # 65 × 0.7 is less than 55
    assert (
        vppsim.run(small(day * 10, assets={"store": store(capacity_mwh=40, charge_efficiency=0.7)})).profit
        == 0
    )
