"""The events that a settled day leaves in the log."""

from collections.abc import Sequence

from sim.basics.arrays import Columns
from sim.basics.journal import Journal
from sim.delivery import Delivered, breaches_mwh
from sim.plant import Plant
from sim.time.window import Span


def log_day(log: Journal, plant: Plant, span: Span, delivered: Sequence[Delivered], columns: Columns) -> None:
    """Logs a day's clipped setpoints, broken limits, market events and settlement, in that order."""
    date = span.calendar.date(span.calendar.day_of(span.start))
    for name in plant.parts:
        clipped_steps = sum(step.outcomes[name].clipped for step in delivered)
        if clipped_steps:
            log.warning("clipped", day=date, part=name, steps=clipped_steps)
    for (event, name), mwh in breaches_mwh(plant, delivered, span.calendar.step_hours).items():
        details = {}
        if event == "grid_overload":
            details["steps"] = sum(bool(step.overload_mw) for step in delivered)
        log.warning(event, day=date, part=name, mwh=mwh, **details)
    for name, market in plant.markets.items():
        market.log_day(log, name, span, columns)
    cash_lines = [key for key in columns if key.startswith("cash.")]
    log.info(
        "settlement",
        day=date,
        profit=float(columns["profit"].sum()),
        imbalance_mwh=float(columns["imbalance_mwh"].sum()),
        deviation_mwh={part: float(columns[f"{part}.deviation_mwh"].sum()) for part in plant.contracts},
        cash={line.removeprefix("cash."): float(columns[line].sum()) for line in cash_lines},
    )
