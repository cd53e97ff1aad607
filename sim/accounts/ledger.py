"""The checks that a day's ledger adds up."""

import numpy as np

from sim.basics.arrays import Columns
from sim.basics.errors import RunError
from sim.plant import Plant
from sim.time.window import Span


def check_identities(plant: Plant, span: Span, columns: Columns) -> None:
    """Stops the run unless energy and cash add up in every step, as read back from the columns."""
    energy = [columns[f"{name}.power_mw"] * span.calendar.step_hours for name in plant.assets]
    energy += [-columns[f"{name}.delivered_mwh"] for name in plant.contracts]
    energy += [-columns[key] for name, market in plant.markets.items() for key in market.energy_columns(name)]
    cash = [amounts for key, amounts in columns.items() if key.startswith("cash.")] + [-columns["profit"]]
    for what, terms in (("Energy", np.array(energy)), ("Cash", np.array(cash))):
        # Written so that a NaN fails too.
        holds = np.abs(terms.sum(axis=0)) <= 1e-9 * (1 + np.abs(terms).sum(axis=0))
        if not (holds := holds & np.isfinite(terms).all(axis=0)).all():
            stamp = span.calendar.stamp(span.start + int(holds.argmin()))
            raise RunError(f"{what} does not add up at {stamp}. An asset's step may have returned NaN.")
