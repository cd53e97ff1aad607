"""Value curves and corridors, against hand calculations and a search over a grid of levels."""

import numpy as np
import pytest
from pytest import approx

from controllers.feedback.corridors import Risk, least_levels, most_levels
from controllers.feedback.curves import MeterWorth, value_curves
from sim.assets.flexibility import Stock, Tranche


def battery(size=4.0, mw=2.0, efficiency=1.0):
    return Stock(
        "level_mwh", size, [Tranche(-mw, 0.0, 0.0, efficiency), Tranche(0.0, mw, 0.0, 1 / efficiency)]
    )


def first_curve(stock, demand_mw, purchase, sale, grid):
    """The curve at the end of the first step, behind a meter. What is left at the end is worthless."""
    paths, steps = demand_mw.shape
    worth = MeterWorth.of(np.full(steps, sale), [(demand_mw, purchase - sale)], (paths, steps))
    no_limit = np.full((steps, 1), 1e3)
    bounds = np.zeros(steps), np.full(steps, stock.high)
    end = np.where(grid[1:] <= 0, stock.high, 0.0)
    return value_curves(stock, worth, (-no_limit, no_limit), np.zeros((steps, 1)), bounds, grid, end, 1.0)[0]


def test_a_stored_mwh_is_worth_the_tariff_times_the_chance_of_needing_it():
    # The second hour needs 0 or 1 MWh. So the first MWh is worth (100 + 20) / 2, the second 20, and more
    # cannot be given in an hour.
    demand_mw = np.array([[0.0, 0.0], [0.0, 1.0]])
    levels = first_curve(battery(), demand_mw, np.full(2, 100.0), 20.0, np.array([-1.0, 0, 20, 60, 100]))
    assert levels == approx([4, 2, 1, 0])


@pytest.mark.parametrize("seed", range(3))
def test_its_area_is_the_value_that_a_search_over_levels_finds(seed):
    rng = np.random.default_rng(seed)
    demand_mw = rng.integers(-3, 4, (5, 8)) / 2
    purchase = rng.uniform(30, 90, 8).round()
    levels = np.arange(9) / 2
    power_mw = levels[:, None] - levels  # from each level to each
    value = np.zeros(9)
    for t in range(7, 0, -1):
        export_mw = power_mw - demand_mw[:, t, None, None]
        cash = export_mw * np.where(export_mw > 0, 10.0, purchase[t])
        value = np.where(abs(power_mw) <= 2, cash + value, -np.inf).max(axis=2).mean(axis=0)

    grid = np.arange(-1.0, 92, 0.25)
    curve = first_curve(battery(), demand_mw, purchase, 10.0, grid)
    area = grid[0] * levels + np.minimum(curve, levels[:, None]) @ np.diff(grid)
    assert area == approx(value - value[0], abs=0.1)


def test_the_floor_rises_towards_a_promise_as_fast_as_the_stock_can_fill():
    least_mw = np.array([[-2.0, -2.0], [-2.0, -2.0], [-2.0, 0.5], [-2.0, -2.0]])
    needs = least_levels(battery(efficiency=0.5), least_mw, np.array([0, 0, 0, 3.0]), hours=1.0)
    assert approx(np.array([[0, 1, 2, 3], [2, 3, 2, 3]])) == needs.T


def test_the_ceiling_falls_towards_the_room_that_is_sold():
    ceilings = np.array([[4.0], [4.0], [4.0], [1.0]])
    assert most_levels(battery(), np.ones((4, 1)), ceilings, hours=1.0)[:, 0] == approx([4, 3, 2, 1])


@pytest.mark.parametrize(("cost", "floor"), [(10, 4), (25, 4), (30, 3), (100, 1), (101, 0)])
def test_a_priced_promise_is_kept_on_as_many_paths_as_pay(cost, floor):
    assert Risk(np.array([[1.0, 2, 3, 4]]), price=100).floor(cost, low=0.0) == approx([floor])
