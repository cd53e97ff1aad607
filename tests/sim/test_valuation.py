import numpy as np
from pytest import approx

from sim.valuation.curve import value_segments
from sim.valuation.recursion import FinalUse, StockOutlook, Use, value_curve

DISCOUNT = 0.999


def curve_of(prices, size, **keys):
    """A stock of which each hour takes up to 2 units at its price, and which is then worth nothing."""
    use = Use(2.0, np.atleast_2d(np.array(prices, float)))
    hours = use.earns.shape[1]
    return value_curve(StockOutlook(size, hours, [use], [FinalUse(size, 0.0)], turnover_hours=3, **keys))


def test_a_stock_is_worth_the_best_use_that_it_has_not_yet_filled():
    worth = curve_of([10, 50, 30], 8).at(np.array([1, 3, 5, 7]))
    assert worth == approx(DISCOUNT * np.array([50, 30, 10, 0]), abs=1e-6)


def test_inflow_serves_uses_that_the_stock_then_need_not():
    # Each hour lacks only 1 unit.
    worth = curve_of([50, 30, 10], 8, inflow=1.0).at(np.array([0.5, 1.5, 2.5, 3.5]))
    assert worth == approx(DISCOUNT * np.array([50, 30, 10, 0]), abs=1e-6)


def test_losses_shrink_a_later_gain():
    # Half is lost each hour: the second hour's 2 units at 100 take 8 now, and the first's 2 at 20 take 4.
    worth = curve_of([20, 100], 16, hourly_retention=0.5).at(np.array([7, 9, 11, 13]))
    assert worth == approx(DISCOUNT * np.array([25, 10, 10, 0]), abs=1e-6)


def test_paths_are_averaged():
    worth = curve_of([[10, 50], [70, 20]], 8).at(np.array([1, 3]))
    assert worth == approx(DISCOUNT * np.array([60, 15]))


def test_segments_are_finest_where_a_plan_can_reach():
    segments = value_segments(curve_of([10, 50, 30], 8), size=8, low=1, high=5)
    assert segments["width"] == approx([1.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 3.5])
    assert segments["worth"] == approx(DISCOUNT * np.array([50, 50, 30, 30, 30, 30, 10, 10]))
