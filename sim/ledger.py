"""The accounts of one day, and the checks that they add up."""

from collections.abc import Mapping, Sequence

import numpy as np

from sim.arrays import Array
from sim.component import TOLERANCE
from sim.delivery import Delivered
from sim.errors import RunError
from sim.market import Prices
from sim.plant import Plant
from sim.settlement import settle
from sim.window import Span

Columns = dict[str, Array]


def book_day(
    plant: Plant,
    position_mwh: Array,
    delivered: Sequence[Delivered],
    prices: Prices,
    price_forecast: Array,
    extra: Mapping[str, Array],
) -> Columns:
    """The ledger's columns for one day, all but `time`."""
    imbalance_mwh = np.array([step.imbalance_mwh for step in delivered])
    columns = {
        "price": prices.market,
        "price_forecast": price_forecast,
        "position_mwh": position_mwh,
        "imbalance_mwh": imbalance_mwh,
        "long_price": prices.long,
        "short_price": prices.short,
    }
    if plant.market.has_tariffs:
        columns |= {"sale_price": prices.sale, "purchase_price": prices.purchase}
    cash = settle(position_mwh, imbalance_mwh, prices)
    for name in plant.parts:
        outcomes = [step.outcomes[name] for step in delivered]
        if name in plant.assets:
            columns[f"{name}.power_mw"] = np.array([outcome.power_mw for outcome in outcomes], float)
        for key in outcomes[0].columns:
            columns[f"{name}.{key}"] = np.array([outcome.columns[key] for outcome in outcomes], float)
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
    probes = [asset.marginal_cost_terms(np.ones(1)) for asset in plant.assets.values()]
    if not any(terms is not None and np.any(terms[0]) for terms in probes):
        return {}
    output_mw, squared, linear = np.zeros((3, len(columns["price"])))
    for name, asset in plant.assets.items():
        if asset.generates:
            output_mw += (power_mw := columns[f"{name}.power_mw"].clip(0))
            a, b = asset.marginal_cost_terms(power_mw) or (0.0, 0.0)
            squared += a * power_mw**2
            linear += b * power_mw
    divisor_mw = np.where(output_mw > TOLERANCE, output_mw, np.inf)
    a, b = squared / divisor_mw**2, linear / divisor_mw
    return {
        "output_mw": output_mw,
        "aggregate_a": a,
        "aggregate_b": b,
        "marginal_cost": 2 * a * output_mw + b,
    }


def check_identities(plant: Plant, span: Span, columns: Columns) -> None:
    """Stops the run unless energy and cash add up in every step, as read back from the columns."""
    energy = [columns[f"{name}.power_mw"] * span.calendar.step_hours for name in plant.assets]
    energy += [-columns[f"{name}.delivered_mwh"] for name in plant.contracts]
    energy += [-columns["position_mwh"], -columns["imbalance_mwh"]]
    cash = [amounts for key, amounts in columns.items() if key.startswith("cash.")] + [-columns["profit"]]
    for what, terms in (("Energy", np.array(energy)), ("Cash", np.array(cash))):
        # Written so that a NaN fails too.
        holds = np.abs(terms.sum(axis=0)) <= 1e-9 * (1 + np.abs(terms).sum(axis=0))
        if not (holds := holds & np.isfinite(terms).all(axis=0)).all():
            stamp = span.calendar.stamp(span.start + int(holds.argmin()))
            raise RunError(f"{what} does not add up at {stamp}. An asset's step may have returned NaN.")
