"""The events that a settled day leaves in the log."""

import numpy as np

from sim.delivery import Delivered
from sim.journal import Journal
from sim.ledger import Columns
from sim.plant import Plant
from sim.window import Span


def log_day(log: Journal, plant: Plant, span: Span, delivered: list[Delivered], columns: Columns) -> None:
    date = span.calendar.date(span.calendar.day_of(span.start))
    for name in plant.parts:
        if clipped := sum(step.outcomes[name].clipped for step in delivered):
            log.warning("clipped", day=date, part=name, steps=clipped)
        if shed_mwh := float(np.sum(columns.get(f"{name}.shed_mw", 0))) * span.calendar.step_hours:
            log.warning("load_shed", day=date, part=name, mwh=shed_mwh)
    if overloaded := sum(bool(step.overload_mw) for step in delivered):
        log.warning("grid_overload", day=date, steps=overloaded)
    position_mwh, cost = columns["position_mwh"].tolist(), columns["cash.spot_purchases"].tolist()
    purchase_price = columns.get("purchase_price", columns["price"])
    for t in np.flatnonzero(columns["position_mwh"] < 0).tolist():
        stamp = span.calendar.stamp(span.start + t)
        log.info(
            "spot_purchase",
            delivery=stamp,
            mwh=-position_mwh[t],
            price=float(purchase_price[t]),
            cost=-cost[t],
        )
    log.info(
        "settlement",
        day=date,
        profit=float(columns["profit"].sum()),
        imbalance_mwh=float(columns["imbalance_mwh"].sum()),
        deviation_mwh={name: float(columns[f"{name}.deviation_mwh"].sum()) for name in plant.contracts},
        cash={key[5:]: float(cash.sum()) for key, cash in columns.items() if key.startswith("cash.")},
    )
