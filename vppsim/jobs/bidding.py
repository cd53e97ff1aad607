"""`bid`: one decision in earnest, taken by the clock, the world and the controller of a back-test."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from math import ceil
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.as_of import as_of
from scenarios.schema import NO_PRICE
from sim.basics.errors import InputError
from sim.clock import INSTANT, Clock, Mark, gate_tick, tick
from sim.live import LiveWorld, Orders
from sim.plant import DAY_AHEAD, States
from sim.valuation.recursion import MOST_HOURS
from vppsim.folder import FORMAT
from vppsim.folder.provenance import provenance
from vppsim.folder.results import Results
from vppsim.jobs.assembly import forecast_settings, redispatch_minutes, sees_future
from vppsim.jobs.awards import AwardsLike, awards_on, read_awards
from vppsim.jobs.decision_point import DecisionPoint, as_date, decision_point_of
from vppsim.jobs.handover import RECORD, Handover, carry_on, hand_over, read_handover
from vppsim.jobs.measured import StateLike, checked_state, dotted, read_state, with_measured
from vppsim.jobs.running import Job, one_thread, run_job
from vppsim.jobs.summary import heading
from vppsim.jobs.watching import Briefing, Watch
from vppsim.scenario import Scenario, ScenarioLike, as_scenario, errors_naming, untraded

_FILES = (RECORD, "bid.csv", "plan.csv", "forecasts.csv", "scenarios.csv")
_DAYS_ON = MOST_HOURS // 24 + 2  # of calendar after the look-ahead, for end values to look into


@dataclass(frozen=True, eq=False)
class Submission:
    """A bid and its plan. Nothing has been sent anywhere."""

    summary: dict[str, Any] = field(repr=False)
    briefing: Briefing = field(repr=False)
    handover: Handover = field(repr=False)
    folder: Path | None = None

    @property
    def bid(self) -> pd.DataFrame:
        return self.briefing.bid

    @property
    def plan(self) -> pd.DataFrame:
        return self.briefing.plan.iloc[: self.briefing.steps]

    @property
    def forecasts(self) -> pd.DataFrame:
        return self.briefing.forecasts


def bid(
    scenario: ScenarioLike,
    day: str | date,
    *,
    state: StateLike | None = None,
    previous: Submission | str | Path | None = None,
    awards: AwardsLike | None = None,
    market: str = DAY_AHEAD,
    redispatch: bool = False,
    at: str | time | datetime | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Submission:
    """Bids for a delivery day at a market's gate, or plans anew what is sold, on what is known by then.

    `state` was measured at the local time `at`, by default the gate. `previous` is the last bid, and `awards`
    replace those that are worked out from the prices.
    """
    scenario, day, results = as_scenario(scenario), as_date(day), Results(out, _FILES, overwrite)
    plant, timezone = scenario.settings.plant, scenario.settings.time.timezone
    last = _last(previous, results.folder)
    measured = checked_state(plant, {} if state is None else read_state(state))
    table = None if awards is None else read_awards(awards, timezone)

    scenario = _open_ended(scenario, _first_day(day, last, table, timezone), day)
    calendar = scenario.inputs.calendar
    occasion = decision_point_of(plant, calendar, day, market, redispatch, at)
    if last and Mark(*last["clock"]).tick > occasion.tick:
        raise InputError(
            f"The previous bid, {last['about']}, is not earlier than this one, {occasion.about}. "
            "Give the one before it."
        )
    with errors_naming(scenario):
        scenario.inputs = as_of(scenario.settings, scenario.inputs, occasion.moment_s, occasion.stop, market)
    job = _job(scenario, occasion)
    watch, hours = Watch(job.controller, job.outlook), scenario.settings.controller.lookahead_hours
    world = LiveWorld(plant, calendar, scenario.inputs.series, watch.controller, watch, hours)
    world.take(
        Orders(occasion.gate, occasion.stop, {} if table is None else awards_on(table, plant, calendar))
    )
    mark = carry_on(last, world) if last else None
    clock = Clock(world, redispatch_minutes(scenario.settings.controller, job.controller), mark)
    with one_thread():
        _decide(world, clock, watch, occasion, measured)
        assert world.latest
        briefing = watch.briefing(world.latest)

    summary = heading(scenario, job.label) | {
        "day": day.isoformat(),
        "market": briefing.market,
        "decided": calendar.stamp(calendar.step_at(occasion.moment_s)),
        "state": dotted(briefing.state),
        "measured": list(dotted(measured)),
        "cautions": _cautions(scenario, world, occasion, measured, last is not None),
        "notes": scenario.inputs.notes,
        "inputs": provenance(scenario, job.label),
    }
    made = Submission(summary, briefing, hand_over(world, clock, occasion.about), results.folder)
    contents = [{"format": FORMAT, **summary, "handover": made.handover}, made.bid, made.plan, made.forecasts]
    results.write(dict(zip(_FILES, [*contents, _scenario_table(briefing)], strict=True)))
    return made


def _last(previous: Submission | str | Path | None, out: Path | None) -> Handover | None:
    if previous is None or isinstance(previous, Submission):
        return previous.handover if previous else None
    if out and out.resolve() == Path(previous).resolve():
        raise InputError(f"{out} is the previous bid, which this one is made from. Choose another --out.")
    return read_handover(Path(previous))


def _first_day(day: date, last: Handover | None, awards: pd.DataFrame | None, timezone: str) -> date:
    """A chain of bids keeps its first day, as a run does, so that forecasts learn from the same history."""
    if last:
        return min(date.fromisoformat(last["first_day"]), day)
    sold = awards["position_mwh"].dropna() if awards is not None and "position_mwh" in awards else None
    eve = day - timedelta(1)
    return eve if sold is not None and eve in sold.index.tz_convert(timezone).date else day


def _open_ended(scenario: Scenario, first_day: date, day: date) -> Scenario:
    if scenario.settings.market.price == NO_PRICE:
        raise InputError(f"{scenario.origin}: market.price: is missing. Add it.")
    end = day + timedelta(_DAYS_ON + ceil(scenario.settings.controller.lookahead_hours / 24))
    return untraded(scenario, {"time.start": first_day, "time.end": end})


def _job(scenario: Scenario, occasion: DecisionPoint) -> Job:
    series = scenario.inputs.series
    peeking = [name for name, one in forecast_settings(scenario).items() if one.sees_future]
    if peeking := [name for name in peeking if series[name].known != "always"]:
        raise InputError(
            f"The forecast of '{peeking[0]}' needs its true values, which a bid cannot have. Choose a "
            "controller and a method other than perfect, and leave error.scale at 1."
        )
    job, gate = run_job(scenario), occasion.gate
    method = scenario.settings.plant.markets[gate.market].method if gate else "redispatch"
    if not hasattr(job.controller, method):
        raise InputError(f"The controller '{job.label}' has no method {method}(). Choose another.")
    return job


def _decide(world: LiveWorld, clock: Clock, watch: Watch, occasion: DecisionPoint, measured: States) -> None:
    calendar = world.calendar
    if world.lacks_plan:
        clock.replan(calendar.step_at(clock.mark.epoch_s))
    clock.advance(tick(calendar.start_s(occasion.measured_step)))
    world.states = with_measured(world.plant, world.states, measured)
    if world.lacks_plan and occasion.gate:
        clock.replan(max(occasion.measured_step, calendar.step_at(clock.mark.epoch_s)))
    clock.advance(occasion.tick)
    with watch.on():
        if occasion.gate:
            clock.advance(gate_tick(world.plant, occasion.gate) + INSTANT)
        else:
            clock.replan(occasion.measured_step)


def _cautions(
    scenario: Scenario, world: LiveWorld, occasion: DecisionPoint, measured: States, has_previous: bool
) -> list[str]:
    calendar, cautions = world.calendar, []
    if calendar.step_at(occasion.moment_s) < calendar.first_step:
        cautions.append(
            "No bid for today is on record, so the plant is taken as idle until midnight: its state then is "
            "the one given."
        )
    if unmeasured := [key for key in dotted(world.states) if key not in dotted(measured)]:
        source = "simulated from the previous bid" if has_previous else "as the scenario begins"
        cautions.append(f"Not measured, and so {source}: {', '.join(unmeasured)}.")
    if passed := list(dict.fromkeys(gate.market for gate in world.passed)):
        cautions.append(
            f"Gates of {', '.join(passed)} have passed with no bid or award on record, so nothing is taken "
            "as sold at them."
        )
    cautions += [
        f"'{gate.market}' has no price for {calendar.date(gate.day)}, so its bid is taken as won in full."
        for gate in world.assumed
    ]
    if peeked := sees_future(scenario):
        cautions.append(f"The scenario says that {', '.join(peeked)} is known before its market's gate.")
    for event in map(json.loads, world.log.drain()):
        if event["level"] == "warning":
            details: Mapping[str, Any] = {
                k: v for k, v in event.items() if k not in ("time", "event", "level")
            }
            told = "; ".join(f"{key}: {value}" for key, value in details.items())
            cautions.append(f"{event['event'].replace('_', ' ').capitalize()} ({told})")
    return list(dict.fromkeys(cautions))


def _scenario_table(briefing: Briefing) -> pd.DataFrame | None:
    """Series that were drawn apart have rows of their own, since their scenarios do not go together."""
    together: dict[bytes, dict[str, pd.DataFrame]] = {}
    for name, table in briefing.scenarios.items():
        together.setdefault(table.columns.to_numpy().tobytes(), {})[name] = table
    tables = [
        pd.DataFrame({name: table.iloc[:, s] for name, table in alike.items()})
        .round(6)
        .assign(scenario=s, probability=probability)
        for alike in together.values()
        for s, probability in enumerate(next(iter(alike.values())).columns)
    ]
    return pd.concat(tables)[["scenario", "probability", *briefing.scenarios]] if tables else None
