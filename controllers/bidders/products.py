"""The Pyomo rows that hold what a plan sells to a market's products and lots."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from controllers.planning.market_model import PlanningLimits
from sim.markets import Market
from sim.parts.blocks import parameter
from sim.time.window import Shape


def build_products(block: Any, mw: list[Any], shape: Shape, market: Market, lot_mw: float | None) -> None:
    """Holds `mw` level across each of the market's products, and to whole multiples of `lot_mw`."""
    steps = shape.steps
    if market.has_products(shape.step_hours):
        block.continues = parameter(steps)
        block.level = pyo.Constraint(
            steps[1:], rule=lambda b, t: b.continues[t] * (mw[t] - mw[t - 1]) == 0, doc="products"
        )
    if lot_mw:
        block.lots = pyo.Var(steps, domain=pyo.Integers)
        block.is_whole = parameter(steps)
        block.whole = pyo.Constraint(
            steps, rule=lambda b, t: b.is_whole[t] * mw[t] == lot_mw * b.lots[t], doc="lot_mw"
        )


def product_parameters(limits: PlanningLimits, market: Market, lot_mw: float | None) -> dict[str, ArrayLike]:
    """Returns the values for the parameters of `build_products`. Its rows bind only where trade is open."""
    values: dict[str, ArrayLike] = {}
    if market.has_products(limits.span.calendar.step_hours):
        was_open = np.roll(limits.open, 1)
        values["continues"] = market.continues(limits.span) & limits.open & was_open
    if lot_mw:
        values["is_whole"] = limits.open & limits.whole_lots
    return values
