"""The events that a settled day leaves in the log."""

import numpy as np

from sim.basics.arrays import Columns
from sim.basics.journal import Journal
from sim.delivery import Delivered
from sim.plant import Plant
from sim.time.window import Span


def log_day(log: Journal, plant: Plant, span: Span, delivered: list[Delivered], columns: Columns) -> None:
    date = span.calendar.date(span.calendar.day_of(span.start))
    for name in plant.parts:
        if clipped := sum(step.outcomes[name].clipped for step in delivered):
            log.warning("clipped", day=date, part=name, steps=clipped)
        if shed_mwh := float(np.sum(columns.get(f"{name}.shed_mw", 0))) * span.calendar.step_hours:
            log.warning("load_shed", day=date, part=name, mwh=shed_mwh)
    if overloaded := sum(bool(step.overload_mw) for step in delivered):
        log.warning("grid_overload", day=date, steps=overloaded)
    for name, market in plant.markets.items():
        market.log_day(log, name, span, columns)
    log.info(
        "settlement",
        day=date,
        profit=float(columns["profit"].sum()),
        imbalance_mwh=float(columns["imbalance_mwh"].sum()),
        deviation_mwh={name: float(columns[f"{name}.deviation_mwh"].sum()) for name in plant.contracts},
        cash={key[5:]: float(cash.sum()) for key, cash in columns.items() if key.startswith("cash.")},
    )
