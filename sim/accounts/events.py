"""The events that a settled day leaves in the log."""

from sim.basics.arrays import Columns
from sim.basics.journal import Journal
from sim.delivery import Delivered, breaches_mwh
from sim.plant import Plant
from sim.time.window import Span


def log_day(log: Journal, plant: Plant, span: Span, delivered: list[Delivered], columns: Columns) -> None:
    date = span.calendar.date(span.calendar.day_of(span.start))
    for name in plant.parts:
        if clipped := sum(step.outcomes[name].clipped for step in delivered):
            log.warning("clipped", day=date, part=name, steps=clipped)
    for (event, name), mwh in breaches_mwh(plant, delivered, span.calendar.step_hours).items():
        steps = (
            {"steps": sum(bool(step.overload_mw) for step in delivered)} if event == "grid_overload" else {}
        )
        log.warning(event, day=date, part=name, mwh=mwh, **steps)
    for name, market in plant.markets.items():
        market.log_day(log, name, span, columns)
    log.info(
        "settlement",
        day=date,
        profit=float(columns["profit"].sum()),
        imbalance_mwh=float(columns["imbalance_mwh"].sum()),
        deviation_mwh={part: float(columns[f"{part}.deviation_mwh"].sum()) for part in plant.contracts},
        cash={key[5:]: float(cash.sum()) for key, cash in columns.items() if key.startswith("cash.")},
    )
