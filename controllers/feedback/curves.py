"""The value of a stock by its level, in each step, by stochastic dynamic programming.

A value curve is held the other way round: for each price on a grid, the level up to which one more unit is
worth at least that price. At such a price, a step releases whatever earns more than the price. So, working
back from the plan's end, on each path of the weather

    level[t−1] = low + (level[t] − low + hours · (release − inflow)) / retention

The asset acts after it has seen the step's weather, so the release differs between the paths. The curve
of the step before is then the mean of the paths' curves, taken at equal levels.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sim.assets.flexibility import Stock
from sim.basics.arrays import Array, Mask
from sim.feedback import Kink

# Prices on the grid. Those from the steps themselves keep a tariff's few levels exact, and the evenly
# spaced ones resolve the mixtures between them. More of either cost time and gained nothing measurable.
_OWN_PRICES = 24
_EVEN_PRICES = 12
_BEYOND = 0.25  # share of the prices' range by which the grid passes them at each end


class MeterWorth(NamedTuple):
    """What one more MWh from a unit is worth, as a falling staircase over its power.

    Attributes:
        edges_mw: By step, path and stair: the power at which the stair ends. They rise, to infinity.
        prices: The worth of a MWh on that stair.
    """

    edges_mw: Array
    prices: Array

    @classmethod
    def of(cls, least_worth: Array, kinks: Sequence[Kink], shape: tuple[int, int]) -> "MeterWorth":
        """From the worth at the highest power and the kinks. `shape` is the number of paths and of steps."""
        kinks = [(at_mw, drop) for at_mw, drop in kinks if np.any(drop > 0)]
        edges_mw = np.full((*shape, len(kinks) + 1), np.inf)
        drops = np.zeros(edges_mw.shape)
        for n, (at_mw, drop) in enumerate(kinks):
            edges_mw[:, :, n] = at_mw
            drops[:, :, n] = np.maximum(drop, 0.0)
        order = edges_mw.argsort(axis=2)
        drops = np.take_along_axis(drops, order, 2)
        prices = np.asarray(least_worth)[..., None] + drops[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        return cls(np.take_along_axis(edges_mw, order, 2).swapaxes(0, 1), prices.swapaxes(0, 1))

    def never_negative(self, can_curtail: Mask) -> "MeterWorth":
        """The same, but for the paths and steps in which a surplus can be curtailed instead of paid for."""
        return self._replace(prices=np.where(can_curtail.T[:, :, None], self.prices.clip(0), self.prices))

    def best_power_mw(self, cost: Array) -> Array:
        """By step, path and cost: the power up to which a MWh is worth more than it costs."""
        power_mw = np.full(np.broadcast_shapes(cost.shape, (*self.prices.shape[:2], 1)), -np.inf)
        for stair in range(self.prices.shape[2]):
            np.copyto(power_mw, self.edges_mw[:, :, stair, None], where=self.prices[:, :, stair, None] > cost)
        return power_mw


def by_step(values: Array | float, steps: int) -> Array:
    """A number, an array by step, or one by path and step, as an array by step and path."""
    values = np.asarray(values, float)
    if values.ndim == 0:
        return np.full((steps, 1), values)
    return np.atleast_2d(values)[:, :steps].T


def most_draw(stock: Stock) -> float:
    """The most of a stock that one MWh takes."""
    return float(np.max(stock.tranches[-1].draw_per_mwh))


def price_grid(stock: Stock, prices: Array, end_values: Array, steps: int) -> Array:
    """The rising values per unit of stock at which its curves have their stairs.

    `prices` are those that a MWh can fetch at the meter, by step, and `end_values` those of the plan's end.
    """
    found = [end_values, np.zeros(int(stock.spills))]
    for tranche in stock.tranches:
        cost = by_step(tranche.cost_per_mwh, steps)[:, :1]
        draw = by_step(tranche.draw_per_mwh, steps)[:, :1]
        found.append(((prices - cost) / draw).ravel())
    values = _distinct(np.concatenate(found))
    if len(values) > _OWN_PRICES:
        values = values[np.linspace(0, len(values) - 1, _OWN_PRICES).round().astype(int)]
    beyond = _BEYOND * max(values[-1] - values[0], np.abs(values).max(), 1e-9)
    even = np.linspace(values[0], values[-1], _EVEN_PRICES)[1:-1]
    return _distinct(np.concatenate([values, even, [values[0] - beyond, values[-1] + beyond]]))


def _distinct(values: Array) -> Array:
    """The values in rising order, without those that all but equal the one before."""
    rising = np.sort(values)
    rounding = 1e-8 * max(-rising[0], rising[-1])
    return np.asarray(rising[np.append(True, np.diff(rising) > rounding)])


def value_curves(
    stock: Stock,
    worth: MeterWorth,
    power_range_mw: tuple[Array, Array],
    activated_mw: Array,
    bounds: tuple[Array, Array],
    grid: Array,
    end_levels: Array,
    hours: float,
) -> Array:
    """By step, and by gap in the price grid: the level at the step's end at which the value crosses that gap.

    Args:
        stock: The stock and the unit that draws on it.
        worth: What the unit's power is worth, before any activation.
        power_range_mw: By step and path, the least and most of that power.
        activated_mw: By step and path, the activated reserve that comes on top of it.
        bounds: By step, the least and most level that the unit will steer for.
        grid: The rising prices of `price_grid`.
        end_levels: The curve at the last step's end.
        hours: The length of a step.
    """
    steps = len(worth.prices)
    gaps = (grid[1:] + grid[:-1]) / 2
    release = _release(stock, worth, power_range_mw, activated_mw, gaps)
    change = hours * (release - by_step(stock.inflow, steps)[:, :, None])
    paths = change.shape[1]
    # Nobody keeps a unit that is worth more than going without.
    is_kept = gaps < stock.shortfall_price
    least_levels = np.where(is_kept, bounds[0][:, None], stock.low) - stock.low
    most_levels = np.where(is_kept, bounds[1][:, None], stock.low) - stock.low
    sizes = (by_step(stock.high, steps).max(axis=1) - stock.low).tolist()
    widths = np.diff(grid)
    if stock.spills:  # a surplus can be let go, so no unit is worth less than nothing
        least_levels = np.where(gaps < 0, most_levels, least_levels)
    weights = np.tile(widths / paths, paths)
    marks = np.concatenate([[0.0], widths[::-1].cumsum()])

    curves = np.empty((steps, len(gaps)))
    levels = end_levels - stock.low
    for t in range(steps - 1, -1, -1):
        curves[t] = levels = np.minimum(np.maximum(levels, least_levels[t]), most_levels[t])
        before = np.minimum(np.maximum((levels + change[t]) / stock.retention, 0.0), sizes[t - 1])
        levels = _mean_curve(before.ravel(), weights, marks, widths)
    return curves + stock.low


def _release(
    stock: Stock, worth: MeterWorth, power_range_mw: tuple[Array, Array], activated_mw: Array, values: Array
) -> Array:
    """By step, path and value of the stock: what the unit takes from it each hour if it acts at its best."""
    steps = len(worth.prices)
    tranches = [[by_step(field, steps)[:, :, None] for field in tranche] for tranche in stock.tranches]
    activated_mw = activated_mw[:, :, None]
    power_mw = tranches[0][0]
    for low_mw, high_mw, cost, draw in tranches:
        wanted_mw = worth.best_power_mw(cost + draw * values) + activated_mw
        power_mw = power_mw + np.minimum(np.maximum(wanted_mw, low_mw), high_mw) - low_mw
    least_mw, most_mw = (mw[:, :, None] + activated_mw for mw in power_range_mw)
    power_mw = np.maximum(np.minimum(power_mw, most_mw), least_mw)
    release = np.zeros(power_mw.shape)
    for low_mw, high_mw, _, draw in tranches:
        release = release + draw * np.minimum(np.maximum(power_mw, low_mw), high_mw)
    return release


def _mean_curve(levels: Array, weights: Array, marks: Array, widths: Array) -> Array:
    """The mean of several curves at equal levels, put back on the price grid with its area unchanged.

    Each of `levels` is a place where the mean steps down by its weight. `marks` are the grid's prices,
    as distances from its top, and `widths` the gaps between them, from the bottom up.
    """
    order = levels.argsort()
    ordered_weights = weights[order]
    dropped, areas = np.zeros((2, len(levels) + 1))
    ordered_weights.cumsum(out=dropped[1:])
    (ordered_weights * levels[order]).cumsum(out=areas[1:])
    at_marks = np.interp(marks, dropped, areas)
    return np.asarray((at_marks[1:] - at_marks[:-1])[::-1] / widths)
