"""Settlement: a day's ledger columns, as a pure function of its awards, its delivery and its data."""

from collections.abc import Mapping, Sequence

import numpy as np

from sim.basics.arrays import Array, Columns
from sim.basics.quantity import Lookup
from sim.delivery import Delivered
from sim.markets.base import DeliveryDay
from sim.parts.component import TOLERANCE
from sim.plant import Plant
from sim.reserve_allocation import ROOM_COLUMNS
from sim.time.window import Span


def settle(
    plant: Plant,
    span: Span,
    awards: Mapping[str, Columns],
    delivered: Sequence[Delivered],
    realized: Lookup,
    forecasts: Mapping[str, Array],
    extra: Mapping[str, Array],
) -> Columns:
    """All columns but `time`. `awards` is by market, and the `extra` columns go before the cash lines."""
    imbalance_mwh, metered_mwh = np.array([(step.imbalance_mwh, step.metered_mwh) for step in delivered]).T
    held_mw = {
        name: np.array([step.held.mw.get(name, 0.0) for step in delivered]) for name in plant.obligations
    }
    day = DeliveryDay(span, realized, forecasts, imbalance_mwh, metered_mwh, held_mw)
    columns: Columns = {}
    cash: Columns = {}
    for name, market in plant.markets.items():
        own_columns, own_cash = market.settle(name, awards.get(name, {}), day)
        columns, cash = columns | own_columns, cash | own_cash
    for name in plant.parts:
        outcomes = [step.outcomes[name] for step in delivered]
        if name in plant.assets:
            columns[f"{name}.power_mw"] = np.array([outcome.power_mw for outcome in outcomes], float)
        for key in outcomes[0].columns:
            columns[f"{name}.{key}"] = np.array([outcome.columns[key] for outcome in outcomes], float)
        if name in plant.providers:
            room = np.array([step.held.by_asset(plant.obligations, name) for step in delivered]).T
            columns |= {f"{name}.{key}": values for key, values in zip(ROOM_COLUMNS, room, strict=True)}
        for key in outcomes[0].cash:
            cash[f"{name}.{key}"] = np.array([outcome.cash[key] for outcome in outcomes], float)
    columns |= _aggregate_cost(plant, columns)
    columns |= extra
    columns |= {f"cash.{line}": amounts for line, amounts in cash.items()}
    columns["profit"] = np.sum(list(cash.values()), axis=0)
    return columns


def _aggregate_cost(plant: Plant, columns: Columns) -> Columns:
    """The fuel cost as one curve a·P² + b·P in the total output P, with each step's mix of units held fixed.

    After Liu, Li, Xiang, Zhang and Jiang, equations 26 to 29. Only a plant with a quadratic cost has it.
    """
    if not plant.has_quadratic_cost:
        return {}
    output_mw, squared, linear = np.zeros((3, len(columns["price"])))
    for name, asset in plant.assets.items():
        if asset.generates:
            output_mw += (power_mw := columns[f"{name}.power_mw"].clip(0))
            a, b = asset.marginal_cost_terms(power_mw) or (0.0, 0.0)
            fuel_price = columns.get(f"{name}.fuel_price", 1.0)
            squared += a * fuel_price * power_mw**2
            linear += b * fuel_price * power_mw
    divisor_mw = np.where(output_mw > TOLERANCE, output_mw, np.inf)
    a, b = squared / divisor_mw**2, linear / divisor_mw
    return {
        "output_mw": output_mw,
        "aggregate_a": a,
        "aggregate_b": b,
        "marginal_cost": 2 * a * output_mw + b,
    }
