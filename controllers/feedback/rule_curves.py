"""The value curves of the `rule` policy. They are stated from the tariff, and nothing is optimized.

Each has two stairs: a stock is worth much under a target level, and little over it. The values lie just
beside the meter's prices, so that the merit order does what an inverter's setting would.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllers.feedback.curves import by_step
from sim.assets.flexibility import Stock
from sim.basics.arrays import Array, Mask

_NUDGE = 0.01  # money units per MWh by which a value lies beside a price. It only has to break the tie
_LIMITS = (
    100  # import limits that are tried for flexible demand, so the one found is within 1% of their range
)


class Tariff(NamedTuple):
    """What a MWh at the meter costs and earns, and how many MW may be fed in, by step."""

    purchase: Array
    sale: Array
    export_mw: Array
    money_unit: float

    @property
    def nudge(self) -> float:
        """The money per MWh by which a value lies beside a price."""
        return _NUDGE * self.money_unit


class TargetCurve(NamedTuple):
    """By step, a level at the step's end, and what a unit of stock is worth under it and over it."""

    target: Array
    under: Array
    over: Array


class _Side:
    """One direction of a stock's unit, by step: filling the stock, or giving from it."""

    def __init__(self, stock: Stock, steps: int, is_filling: bool) -> None:
        tranche = stock.tranches[0 if is_filling else -1]
        low_mw, high_mw, self.cost, self.draw = (by_step(field, steps)[:, 0] for field in tranche)
        self.most_mw = -low_mw if is_filling else high_mw

    def value_at(self, price: Array | float) -> Array:
        """The value of the stock at which this direction breaks even at a price."""
        return np.asarray((price - self.cost) / self.draw)


def staying_charged(stock: Stock, tariff: Tariff) -> TargetCurve:
    """A store that refills at any ordinary price, and so gives only for a peak or a grid limit."""
    steps = len(tariff.purchase)
    value = _Side(stock, steps, is_filling=True).value_at(tariff.purchase.clip(0) + tariff.nudge)
    return TargetCurve(by_step(stock.high, steps)[:, 0], value, value)


def on_schedule(stock: Stock, tariff: Tariff, levels: Array) -> TargetCurve:
    """Flexible demand that catches up with some levels at any ordinary price.

    It goes beyond them only on a surplus that would earn less than the day's cheapest purchase costs.
    """
    filling = _Side(stock, len(levels), is_filling=True)
    under = filling.value_at(tariff.purchase + tariff.nudge)
    over = filling.value_at(tariff.purchase.min() - tariff.nudge)
    return TargetCurve(levels, under, over)


def lowest_serving_limit_mw(
    stocks: Sequence[Stock], levels: Sequence[float], other_mw: Array, hours: float
) -> float:
    """The lowest import under which flexible demands are served as well as with no limit.

    They begin at `levels`, and in each step share what the `other_mw` of demand leave, by their power.
    """
    steps = len(other_mw)
    sides = [_Side(stock, steps, is_filling=True) for stock in stocks]
    # By step, demand and limit.
    most_mw = np.column_stack([side.most_mw for side in sides])[:, :, None]
    filled_per_mw = hours * np.column_stack([side.draw for side in sides])[:, :, None]
    inflows = hours * np.hstack([by_step(stock.inflow, steps) for stock in stocks])[:, :, None]
    sizes = np.hstack([by_step(stock.high, steps) - stock.low for stock in stocks])[:, :, None]
    retention = np.array([[stock.retention] for stock in stocks])
    limits_mw = np.linspace(0.0, max((other_mw + most_mw.sum(axis=(1, 2))).max(), 0.0), _LIMITS + 1)

    contents = np.array([[level - stock.low] for stock, level in zip(stocks, levels, strict=True)])
    unmet = np.zeros(len(limits_mw))
    for t in range(steps):
        contents = retention * contents + inflows[t]
        wanted_mw = ((sizes[t] - contents) / filled_per_mw[t]).clip(0, most_mw[t])
        share = (limits_mw - other_mw[t]) / np.maximum(wanted_mw.sum(axis=0), 1e-12)
        contents = contents + filled_per_mw[t] * wanted_mw * share.clip(0, 1)
        unmet -= contents.clip(max=0).sum(axis=0)
        contents = contents.clip(0)
    return float(limits_mw[(unmet <= unmet[-1] + 1e-9).argmax()])


def self_consumption_pays(stock: Stock, tariff: Tariff) -> bool:
    """Whether a stored surplus saves more than its sale would earn, after losses and at the mean prices."""
    steps = len(tariff.purchase)
    saved = _Side(stock, steps, is_filling=False).value_at(tariff.purchase).mean()
    forgone = _Side(stock, steps, is_filling=True).value_at(tariff.sale).mean()
    return bool(saved > max(forgone, 0.0) + tariff.nudge)


def self_consumption(
    stock: Stock, tariff: Tariff, demand_mw: Array, hours: float, has_tomorrow: bool
) -> TargetCurve:
    """A store that takes the surplus and covers the demand, and tops up from the grid for the dearest steps.

    The target is what those steps need. It rises as late as the cheap steps allow, so a surplus comes first.

    Args:
        stock: The store, on the forecasts of one day.
        tariff: The prices at the meter.
        demand_mw: The net demand that the store is expected to meet. A surplus is negative.
        hours: The length of a step.
        has_tomorrow: Whether another day follows, which is taken to be like this one.
    """
    steps = len(demand_mw)
    filling = _Side(stock, steps, is_filling=True)
    giving = _Side(stock, steps, is_filling=False)
    size = float(np.max(stock.high)) - stock.low
    cycle = _paying_cycle(filling, giving, tariff, demand_mw, size / hours)

    refill_mw = np.where(cycle.is_cheap, filling.most_mw, (-demand_mw).clip(0, filling.most_mw))
    released = hours * np.where(cycle.release > 0, cycle.release, -refill_mw * filling.draw)
    target = _needed_content(np.tile(released, 2 if has_tomorrow else 1), size)[:steps]

    covers = giving.value_at(tariff.purchase - tariff.nudge).clip(0)
    exports = giving.value_at(tariff.sale - tariff.nudge).clip(0)
    buys = filling.value_at(tariff.purchase + tariff.nudge)
    holds = np.minimum(giving.value_at(tariff.purchase + tariff.nudge), filling.value_at(tariff.purchase))
    over = np.where(cycle.is_exporting, exports, covers)
    under = np.where(cycle.is_cheap, buys, holds)
    # In the dearest steps no later one is worth holding back for.
    under = np.where(cycle.is_dearest & ~cycle.is_exporting, over, under)
    return TargetCurve(stock.low + target, np.maximum(under, over), over)


class _Cycle(NamedTuple):
    """One cycle of a store that is charged from the grid, by step."""

    release: Array  # what it takes from the stock in an hour
    is_cheap: Mask  # whether the step's price is one at which it charges
    is_exporting: Mask  # whether it feeds into the grid
    is_dearest: Mask  # whether covering demand earns as much as anything else that it does


def _paying_cycle(filling: _Side, giving: _Side, tariff: Tariff, demand_mw: Array, size: float) -> _Cycle:
    """Pairs the cheapest purchases with the best uses, while that covers the losses and `size` lasts."""
    steps = len(demand_mw)
    covered_mw = demand_mw.clip(0, giving.most_mw)
    exported_mw = (tariff.export_mw + demand_mw.clip(max=0)).clip(0, giving.most_mw - covered_mw)
    # Each step has two uses: its own demand, and then the grid.
    use_values = np.append(giving.value_at(tariff.purchase), giving.value_at(tariff.sale))
    use_amounts = np.append(covered_mw * giving.draw, exported_mw * giving.draw)
    costs = filling.value_at(tariff.purchase)
    cheapest_first = costs.argsort(kind="stable")
    supplied = np.append(0.0, (filling.most_mw * filling.draw)[cheapest_first].cumsum())

    best_first = (-use_values).argsort(kind="stable")
    amounts = use_amounts[best_first]
    paying_steps = np.searchsorted(costs[cheapest_first], use_values[best_first].clip(0) - tariff.nudge)
    paying_supply = np.minimum(supplied[paying_steps], size) * (use_values[best_first] > 0)
    taken = np.empty(2 * steps)
    taken[best_first] = (paying_supply - (amounts.cumsum() - amounts)).clip(0, amounts)

    needed_steps = min(int(np.searchsorted(supplied, taken.sum() * (1 - 1e-9))), steps)
    dearest_cost = costs[cheapest_first[needed_steps - 1]] if needed_steps else -np.inf
    best_value = use_values[taken > 0].max(initial=-np.inf)
    return _Cycle(
        release=taken[:steps] + taken[steps:],
        is_cheap=costs <= dearest_cost,
        is_exporting=taken[steps:] > 0,
        is_dearest=use_values[:steps] >= best_value,
    )


def _needed_content(released: Array, size: float) -> Array:
    """By step, what a store must hold at the step's end to give all that is `released` later."""
    needed = np.zeros(len(released))
    for t in range(len(released) - 1, 0, -1):
        needed[t - 1] = min(max(needed[t] + released[t], 0.0), size)
    return needed
