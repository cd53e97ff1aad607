"""The accounts of one day, and the checks that they add up."""

from collections.abc import Mapping, Sequence

import numpy as np

from sim.arrays import Array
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
    columns |= extra
    columns |= {f"cash.{line}": amounts for line, amounts in cash.items()}
    columns["profit"] = np.sum(list(cash.values()), axis=0)
    return columns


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
