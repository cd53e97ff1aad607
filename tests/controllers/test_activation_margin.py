"""The margin that a store keeps for a reserve's activation."""

import numpy as np
from pytest import approx

import vppsim
from controllers.bidders.activation import largest_drift
from tests.plants import small, store


def test_more_restoring_power_needs_less_energy():
    errors = np.array([0.1, -0.3, 0.5, 0.1, 0.4, -0.2])
    # The worst run is 0.5, 0.1, 0.4, until the power is so high that only the 0.5 is left of it.
    assert largest_drift(errors, np.array([0, 0.2, 0.4, 0.5]), 6) == approx([1, 0.4, 0.1, 0])
    assert largest_drift(errors, np.array([0.0]), 2) == approx([0.6])


def test_an_award_is_held_through_the_worst_activation_of_the_past():
    # Every other day it is fully activated for six hours, which the day before never foretells.
    days = 7
    activation = np.zeros((days, 24))
    activation[::2, 14:20] = 1
    reserve = {
        "price": "capacity",
        "gate_closure": "09:00",
        "block_hours": 24,
        "direction": "up",
        "energy_hours": 1,
        "activation": "activation",
        "activation_price": "price",
    }
    scenario = small(
        np.full(24 * days, 50),
        {"activation": activation.ravel(), "capacity": np.full(24 * days, 100.0)},
        history_days=days - 1,
        assets={"store": store(initial_mwh=10)},
        reserves={"afrr": reserve},
        forecast={"activation": {"method": "latest"}},
        controller={"kind": "deterministic"},
    )
    run = vppsim.run(scenario)
    # The store can charge as fast as it is activated, so all its 5 MW are safe: 30 MWh pass through its 10.
    assert run.ledger["afrr.held_mw"].tolist() == approx([5] * 24)
    assert run.ledger["afrr.activated_mwh"].sum() == approx(30)
    assert not any(run.summary["warnings"].get(event) for event in ("reserve_shortfall", "clipped"))
