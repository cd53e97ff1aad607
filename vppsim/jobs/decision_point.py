"""Which decision is meant by a day, a market and a time."""

from dataclasses import dataclass
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from sim.basics.errors import InputError, suggest
from sim.clock import Phase, gate_tick, tick
from sim.markets import Gate
from sim.plant import DAY_AHEAD, Plant
from sim.time.calendar import Calendar, iso


@dataclass(frozen=True)
class DecisionPoint:
    gate: Gate | None  # None for a re-dispatch
    moment_s: int
    tick: float
    measured_step: int  # at whose start the state holds
    stop: int  # the step after the last to decide
    about: str  # for messages


def as_date(day: str | date) -> date:
    try:
        return date.fromisoformat(day.strftime("%Y-%m-%d") if isinstance(day, date) else str(day).strip())
    except ValueError:
        raise InputError(f"The day '{day}' is not a date. Write it like 2025-06-11.") from None


def gates_of(plant: Plant, calendar: Calendar, day: date, market: str) -> list[Gate]:
    if market not in plant.markets:
        raise InputError(f"There is no market '{market}'. {suggest(market, plant.markets)}")
    if not (gates := list(plant.gates(market, calendar, calendar.first_day + (day - calendar.start).days))):
        raise InputError(f"'{market}' trades no step of {day}.")
    return gates


def decision_point_of(
    plant: Plant,
    calendar: Calendar,
    day: date,
    market: str,
    redispatch: bool,
    at: str | time | datetime | None,
) -> DecisionPoint:
    gates, zone = gates_of(plant, calendar, day, market), ZoneInfo(calendar.timezone)
    is_auction, gate = plant.markets[market].auction is not None and not redispatch, gates[0]
    if redispatch and market != DAY_AHEAD:
        raise InputError("A re-dispatch trades in no market. Give --market or --redispatch, not both.")
    if at is None and not is_auction:
        raise InputError(
            f"{'A re-dispatch' if redispatch else 'Continuous trading'} needs --at, such as 14:00."
        )

    def local(epoch_s: int) -> str:
        return f"{datetime.fromisoformat(iso(epoch_s)).astimezone(zone):%Y-%m-%d %H:%M}"

    on = date.fromisoformat(local(gate.closes_s)[:10]) if is_auction else day
    at_s = gate.closes_s if at is None else _epoch_s(at, on, zone)
    if not calendar.start_s(calendar.span(gate.day - 1)[0]) <= at_s < calendar.start_s(gates[-1].stop):
        raise InputError(
            f"--at {local(at_s)} is neither on {day} nor on the day before. Correct one of them."
        )
    step = calendar.step_at(at_s)
    if redispatch:
        if step < gate.start:
            raise InputError(f"A re-dispatch at {local(at_s)} is on that day. Give it as --day.")
        moment_s = calendar.start_s(step)
        about = f"a re-dispatch at {local(moment_s)}"
        return DecisionPoint(None, moment_s, tick(moment_s, Phase.REDISPATCH), step, gate.stop, about)
    if (gate := next((one for one in gates if one.closes_s >= at_s), gates[-1])).closes_s < at_s:
        raise InputError(
            f"--at {local(at_s)} is after the {'' if is_auction else 'last '}gate of '{market}' for {day}, "
            f"which closed at {local(gate.closes_s)}."
        )
    about = f"for '{market}' at {local(gate.closes_s)}"
    return DecisionPoint(gate, gate.closes_s, gate_tick(plant, gate), step, gate.stop, about)


def _epoch_s(at: str | time | datetime, on: date, zone: ZoneInfo) -> int:
    if isinstance(at, str):
        try:
            at = datetime.fromisoformat(at) if at[4:5] == "-" else time.fromisoformat(at.strip().zfill(5))
        except ValueError:
            raise InputError(f"--at '{at}' is not a time. Write it like 11:00 or 2025-06-10T23:00.") from None
    moment = datetime.combine(on, at) if isinstance(at, time) else at
    return int((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp())
