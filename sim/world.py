"""The world's state. It hands each gate, result, step and settlement to its owner."""

import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sim.accounts.events import log_day
from sim.accounts.ledger import check_identities
from sim.accounts.settlement import settle
from sim.basics.arrays import Array, Columns
from sim.basics.errors import RunError, blame, blamed
from sim.basics.journal import Journal
from sim.basics.quantity import Lookup
from sim.book import Book
from sim.decision import Controller, Decision, checked_plan, plan_steps
from sim.delivery import Delivered, Delivery, Plan
from sim.markets import Offers
from sim.markets.base import Bid, Gate, PositionLimits
from sim.observation import Observation
from sim.parts.component import TOLERANCE
from sim.plant import Plant, PlantInputs, States
from sim.schedule import DaySchedule
from sim.time.calendar import Calendar
from sim.time.forecasting import Forecasts
from sim.time.known import is_measured
from sim.time.series import Feed, Series, View
from sim.time.window import Span


@dataclass(frozen=True)
class Decided:
    """A decision as the world took it. A re-dispatch has no bid, nor has a gate that was let pass."""

    observation: Observation
    plan: Plan = field(default_factory=dict)
    bid: Bid | None = None


class World:
    """Enforces physics and keeps the accounts. Only it holds the truth."""

    def __init__(
        self,
        plant: Plant,
        calendar: Calendar,
        truth: Mapping[str, Series],
        controller: Controller,
        forecasts: Forecasts,
        lookahead_hours: float,
    ) -> None:
        self.plant, self.calendar, self.controller = plant, calendar, controller
        self.log = Journal()
        self._truth, self._feed, self._forecasts = truth, Feed(calendar, truth), forecasts
        self._lookahead_steps = calendar.steps_in(lookahead_hours)
        self.states: States = plant.initial_states()
        self.latest: Decided | None = None
        self._output_mw: float | None = None
        self._book, self._moment_s = Book(plant, calendar), calendar.origin_s
        self._nominated: dict[str, Array] = {}
        self._peaks = dict.fromkeys(plant.day_ahead_series, 0.0)
        self._peaks_until = dict.fromkeys(plant.day_ahead_series, 0)
        self._delivered: list[Delivered] = []
        self._delivery: Delivery | None = None

    def takes_part(self, market: str) -> bool:
        """A controller without a market's method stays out of it."""
        return hasattr(self.controller, self.plant.markets[market].method)

    def close_gate(self, gate: Gate) -> None:
        """Takes the controller's bid and plan, and keeps the bid until its results are out."""
        market, date = self.plant.markets[gate.market], self.calendar.date(gate.day)
        view, span = self._view(gate.closes_s), Span(self.calendar, gate.start, gate.stop)
        if view.day < gate.day and market.auction:
            view = view.anchored(market.auction.clock)
        schedule = self._book[gate.day]
        with blame(f"Forecasting at the gate for {date}"):
            if market.opens_day:
                self._open_day(view, span, schedule)
            standing = self._standing(view, span, schedule)
        observation = self._observe(view, gate.start, gate.stop, gate.market, standing)
        where = "" if market.opens_day else f" in '{gate.market}' at {self.calendar.stamp(view.now)}"
        with blame(f"The controller's decision for {date}{where}"):
            decision = getattr(self.controller, market.method)(observation)
            if decision is None and not market.opens_day:
                self.latest = Decided(observation)
                return
            if not isinstance(
                decision := Decision(decision) if isinstance(decision, Offers) else decision, Decision
            ):
                raise RunError(
                    f"{market.method}() must return a vppsim.Decision, not {type(decision).__name__}."
                )
            wanted = market.checked(decision.bid_mwh, span)
            steps = plan_steps(decision.plan, span.steps, max(observation.sold_until, gate.stop) - gate.start)
            plan = checked_plan(decision.plan, self.plant, steps)
        for note in self._forecasts.notes(gate.day) if market.opens_day else ():
            self.log.warning("forecast_fallback", **note | {"day": date})

        self._book.pending[gate] = bid = market.allowed(wanted, standing)
        self.latest = Decided(observation, plan, bid)
        if clipped := int((np.abs(bid.quantities - wanted.quantities).max(axis=1) > TOLERANCE).sum()):
            self.log.warning(
                "clipped", day=date, part="bid" if market.opens_day else gate.market, steps=clipped
            )
        schedule.award(gate, market.clear(bid, span, None))
        self._book.follow(plan, gate.start, gate.start + steps)
        market.log_bid(self.log, gate, span, bid)

    def publish_results(self, gate: Gate) -> bool:
        """Clears the bid at the realized prices, and says whether the award calls for a new plan."""
        self._moment_s = max(self._moment_s, gate.results_s)
        if (bid := self._book.pending.pop(gate, None)) is None:
            return False
        market, schedule = self.plant.markets[gate.market], self._book[gate.day]
        span = Span(self.calendar, gate.start, gate.stop)
        price = self._clearing_price(gate, bid)
        schedule.award(gate, market.clear(bid, span, price))
        schedule.is_sold |= market.opens_day
        return schedule.is_sold and market.calls_for_plan(bid, span, price)

    def redispatch(self, now: int) -> None:
        """Lets the controller re-plan every step that is already sold."""
        view, sold = self._view(self.calendar.start_s(now)), self._book.sold
        if not sold or not (revise := getattr(self.controller, "redispatch", None)):
            return
        observation = self._observe(view, max(now, self.calendar.first_step), sold[-1].stop)
        with blame(f"The controller's re-dispatch on {observation.date} at {self.calendar.stamp(now)}"):
            revised = revise(observation)
            plan = {} if revised is None else checked_plan(revised, self.plant, observation.steps)
        self._book.follow(plan, observation.start, observation.stop)
        self.latest = Decided(observation, plan)

    def deliver(self, day: int, step: int) -> None:
        schedule = self._book[day]
        t = step - schedule.start
        try:
            if self._delivery is None:
                span = Span(self.calendar, schedule.start, schedule.stop)
                self._delivery = Delivery(
                    self.plant, self.plant.inputs(self._realized(span), span, self._nominated)
                )
            setpoints = {name: steps[t] for name, steps in schedule.setpoints.items()}
            done = self._delivery.step(t, self.states, setpoints, *schedule.owed(t))
        except (Exception, SystemExit) as error:
            raise blamed(f"Delivery on {self.calendar.date(day)}", error) from error
        self._delivered.append(done)
        self.states, self._output_mw = done.states, done.output_mw(self.plant)

    def settle(self, day: int) -> Columns:
        """Books the day, checks that it adds up, and returns its ledger columns.

        A day within which the world was restored has none.
        """
        schedule, delivered = self._end_day(day)
        span = Span(self.calendar, schedule.start, schedule.stop)
        if len(delivered) < span.steps:
            return {}
        realized = self._realized(span)
        scored: Columns = {}
        for name, forecast in schedule.forecasts.items():
            if name != self.plant.market.price and is_measured(self._truth[name].known):
                scored |= {f"{name}.actual": realized(name), f"{name}.forecast": forecast}
        columns = settle(self.plant, span, schedule.awards, delivered, realized, schedule.forecasts, scored)
        check_identities(self.plant, span, columns)
        log_day(self.log, self.plant, span, delivered, columns)
        return columns

    @property
    def is_storable(self) -> bool:
        """Not if a user's asset keeps a state that JSON would change."""
        try:
            return bool(json.loads(json.dumps(self.states, allow_nan=False)) == self.states)
        except (TypeError, ValueError):
            return False

    def snapshot(self) -> dict[str, Any]:
        """All that later decisions depend on. It can be restored on a calendar that begins on another day."""
        return {
            "states": deepcopy(self.states),
            "output_mw": self._output_mw,
            "moment_s": self._moment_s,
            "book": deepcopy(self._book.to_json()),
            "tally": dict(self.log.tally),
            "solve_seconds": self.log.solve_seconds,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.states, self._output_mw = deepcopy(snapshot["states"]), snapshot["output_mw"]
        self._moment_s = snapshot["moment_s"]
        self.log.tally.update(snapshot["tally"])
        self.log.solve_seconds = snapshot["solve_seconds"]
        self._book.restore(deepcopy(snapshot["book"]))
        for day, schedule in self._book.days.items():
            if schedule.forecasts:
                self._note_peaks(self._feed.at_gate(day))
                self._nominate(schedule.forecasts, Span(self.calendar, schedule.start, schedule.stop))

    def _end_day(self, day: int) -> tuple[DaySchedule, list[Delivered]]:
        delivered, self._delivered, self._delivery = self._delivered, [], None
        return self._book.days.pop(day), delivered

    def _clearing_price(self, gate: Gate, bid: Bid) -> Array:
        return self._truth[self.plant.markets[gate.market].price].values[gate.start : gate.stop]

    def _view(self, moment_s: int) -> View:
        """A decision for a step is taken at its start, or after any gate or result within it."""
        self._moment_s = max(self._moment_s, moment_s)
        return self._feed.at(self._moment_s)

    def _open_day(self, view: View, span: Span, schedule: DaySchedule) -> None:
        self._note_peaks(view)
        schedule.forecasts = {
            name: np.array(self._forecasts.point(view, name, span.start, span.stop))
            for name in self.plant.day_ahead_series
        }
        low_mw, high_mw = self.plant.bid_range_mw(self._nominate(schedule.forecasts, span), self._peaks)
        schedule.range_mw = {"low": low_mw, "high": high_mw}

    def _standing(self, view: View, span: Span, schedule: DaySchedule) -> PositionLimits:
        """Before the day is opened, its range is as the forecasts of the moment have it."""
        steps = slice(span.start - schedule.start, span.stop - schedule.start)
        if schedule.range_mw:
            low_mw, high_mw = (schedule.range_mw[key][steps].copy() for key in ("low", "high"))
        else:
            expected = self.plant.inputs(
                lambda name: self._forecasts.point(view, name, span.start, span.stop), span, {}
            )
            low_mw, high_mw = self.plant.bid_range_mw(expected, self._peaks)
        return PositionLimits(
            span, {}, np.ones(span.steps, bool), schedule.position_mwh[steps], low_mw, high_mw
        )

    def _realized(self, span: Span) -> Lookup:
        return lambda name: self._truth[name].values[span.start : span.stop]

    def _nominate(self, forecasts: Mapping[str, Array], span: Span) -> PlantInputs:
        """Fixes the schedules of contracts that are set at the gate, and returns the day's expected data."""
        inputs = self.plant.inputs(forecasts.__getitem__, span, {})
        for name, contract in self.plant.banded.items():
            if "power_mw" not in contract.quantities():
                if name not in self._nominated:
                    self._nominated[name] = np.full(self.calendar.steps, np.nan)
                self._nominated[name][span.start : span.stop] = inputs.parts[name]["power_mw"]
        return inputs

    def _note_peaks(self, view: View) -> None:
        for name, since in self._peaks_until.items():
            values = view.values(name)
            self._peaks[name] = float(np.fmax.reduce(np.abs(values[since:]), initial=self._peaks[name]))
            # Values inside a gap come out late, so the last ones are read again.
            self._peaks_until[name] = since + int(np.flatnonzero(np.isfinite(values[since:])).max(initial=0))

    def _observe(
        self,
        view: View,
        start: int,
        stop: int,
        market: str | None = None,
        standing: PositionLimits | None = None,
    ) -> Observation:
        first = max(view.now, self.calendar.first_step)
        nominated = {name: schedule.view() for name, schedule in self._nominated.items()}
        for schedule in nominated.values():
            schedule.flags.writeable = False
        return Observation(
            plant=self.plant,
            view=view,
            start=start,
            stop=stop,
            horizon=min(self.calendar.span(view.day)[1] + self._lookahead_steps, self.calendar.steps),
            state=deepcopy(self.states),
            position_mwh=self._book.position_mwh(first),
            plan=self._book.setpoints(first),
            nominated=nominated,
            peaks=dict(self._peaks),
            log=self.log,
            _forecasts=self._forecasts,
            _output_mw=self._output_mw,
            market=market,
            awards=self._book.awards(first),
            standing=standing,
        )
