"""The world's state. It hands each gate, result, step and settlement to its owner."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np

from sim.accounts.events import log_day
from sim.accounts.ledger import check_identities
from sim.accounts.settlement import settle
from sim.basics.arrays import Array, Columns
from sim.basics.errors import InputError, RunError
from sim.basics.journal import Journal
from sim.basics.quantity import Lookup
from sim.commitment import Commitment
from sim.decision import Controller, Decision, checked_plan
from sim.delivery import Delivered, Delivery
from sim.markets.base import Bid, Gate, Standing
from sim.observation import Observation
from sim.parts.component import TOLERANCE
from sim.plant import Plant, PlantInputs
from sim.time.calendar import Calendar
from sim.time.forecasting import Forecasts
from sim.time.series import Feed, Series, View
from sim.time.window import Span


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
        self._states = plant.initial_states()
        self._output_mw: float | None = None
        self._commitments: dict[int, Commitment] = {}  # by day: today's and tomorrow's
        self._bids: dict[Gate, Bid] = {}  # that await their results
        self._nominated: dict[str, Array] = {}
        self._peaks = dict.fromkeys(plant.series, 0.0)
        self._peaks_until = dict.fromkeys(plant.series, 0)
        self._delivered: list[Delivered] = []
        self._delivery: Delivery | None = None

    def close_gate(self, gate: Gate) -> None:
        """Takes the controller's bid and plan, and keeps the bid until its results are out."""
        market, date = self.plant.markets[gate.market], self.calendar.date(gate.day)
        view, span = self._feed.at_gate(gate.day), Span(self.calendar, gate.start, gate.stop)
        commitment = self._commitment(gate.day)
        self._note_peaks(view)
        with self._blame(f"Forecasting at the gate for {date}"):
            commitment.forecasts = {
                name: np.array(self._forecasts.point(view, name, span.start, span.stop))
                for name in self.plant.series
            }
        inputs = self._nominate(commitment.forecasts, span)
        with self._blame(f"The controller's decision for {date}"):
            decision = getattr(self.controller, market.method)(self._observe(view, span.start))
            if not isinstance(decision, Decision):
                raise RunError(
                    f"{market.method}() must return a vppsim.Decision, not {type(decision).__name__}."
                )
            wanted = market.checked(decision.bid_mwh, span.steps)
            plan = checked_plan(decision.plan, self.plant, span.steps)
        for note in self._forecasts.notes(gate.day):
            self.log.warning("forecast_fallback", **note | {"day": date})

        self._bids[gate] = bid = market.allowed(
            wanted, Standing(span, {}, *self.plant.bid_range_mw(inputs, self._peaks))
        )
        if clipped := int((np.abs(bid.quantities - wanted.quantities).max(axis=1) > TOLERANCE).sum()):
            self.log.warning("clipped", day=date, part="bid", steps=clipped)
        commitment.follow(plan, span.start, span.stop)
        market.log_bid(self.log, gate, self.calendar, bid)

    def publish_results(self, gate: Gate) -> bool:
        """Clears the bid at the realized prices, and says whether the award depended on them."""
        market, bid, commitment = (
            self.plant.markets[gate.market],
            self._bids.pop(gate),
            self._commitments[gate.day],
        )
        commitment.award(gate, market.clear(bid, self._realized(Span(self.calendar, gate.start, gate.stop))))
        commitment.is_sold |= market.opens_day
        return bid.is_conditional

    def redispatch(self, now: int) -> None:
        """Lets the controller re-plan every step that is already sold."""
        sold = [c for c in self._commitments.values() if c.is_sold]
        day = max(self._commitments)
        view = self._feed.view(now, day, cleared=self._commitments[day].is_sold)
        if not sold or not (revise := getattr(self.controller, "redispatch", None)):
            return
        observation = self._observe(view, max(now, self.calendar.first_step), sold[-1].stop)
        with self._blame(f"The controller's re-dispatch on {observation.date} at {self.calendar.stamp(now)}"):
            revised = revise(observation)
            plan = {} if revised is None else checked_plan(revised, self.plant, observation.steps)
        for commitment in sold:
            commitment.follow(plan, observation.start, observation.stop)

    def deliver(self, day: int, step: int) -> None:
        commitment = self._commitments[day]
        t = step - commitment.start
        with self._blame(f"Delivery on {self.calendar.date(day)}"):
            if self._delivery is None:
                span = Span(self.calendar, commitment.start, commitment.stop)
                self._delivery = Delivery(
                    self.plant, self.plant.inputs(self._realized(span), span, self._nominated)
                )
            setpoints = {name: steps[t] for name, steps in commitment.setpoints.items()}
            done = self._delivery.step(t, self._states, setpoints, float(commitment.position_mwh[t]))
        self._delivered.append(done)
        self._states, self._output_mw = done.states, done.output_mw(self.plant)

    def settle(self, day: int) -> Columns:
        """Books the day, checks that it adds up, and returns its ledger columns."""
        commitment, delivered = self._commitments.pop(day), self._delivered
        self._delivered, self._delivery = [], None
        span = Span(self.calendar, commitment.start, commitment.stop)
        realized = self._realized(span)
        scored: Columns = {}
        for name, forecast in commitment.forecasts.items():
            if name != self.plant.market.price and self._truth[name].known == "measured":
                scored |= {f"{name}.actual": realized(name), f"{name}.forecast": forecast}
        columns = settle(
            self.plant, span, commitment.awards, delivered, realized, commitment.forecasts, scored
        )
        check_identities(self.plant, span, columns)
        log_day(self.log, self.plant, span, delivered, columns)
        return columns

    def snapshot(self) -> dict[str, Any] | None:
        """The state between two days, or None if a user's asset keeps one that JSON would change."""
        try:
            if json.loads(json.dumps(self._states, allow_nan=False)) != self._states:
                return None
        except (TypeError, ValueError):
            return None
        return {
            "states": self._states,
            "output_mw": self._output_mw,
            "commitments": {day: commitment.to_json() for day, commitment in self._commitments.items()},
            "tally": self.log.tally,
            "solve_seconds": self.log.solve_seconds,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._states, self._output_mw = snapshot["states"], snapshot["output_mw"]
        self.log.tally.update(snapshot["tally"])
        self.log.solve_seconds = snapshot["solve_seconds"]
        for day, stored in snapshot["commitments"].items():
            self._commitments[int(day)] = commitment = Commitment.from_json(stored)
            self._note_peaks(self._feed.at_gate(int(day)))
            self._nominate(commitment.forecasts, Span(self.calendar, commitment.start, commitment.stop))

    def _commitment(self, day: int) -> Commitment:
        if day not in self._commitments:
            start, stop = self.calendar.span(day)
            self._commitments[day] = Commitment(
                start, stop, {name: [{}] * (stop - start) for name in self.plant.parts}
            )
        return self._commitments[day]

    def _realized(self, span: Span) -> Lookup:
        return lambda name: self._truth[name].values[span.start : span.stop]

    def _nominate(self, forecasts: Mapping[str, Array], span: Span) -> PlantInputs:
        """Fixes the schedules of contracts that are set at the gate, and returns the day's expected data."""
        inputs = self.plant.inputs(forecasts.__getitem__, span, {})
        for name, contract in self.plant.contracts.items():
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

    def _observe(self, view: View, start: int, stop: int | None = None) -> Observation:
        day_stop = self.calendar.span(view.day)[1]
        now = max(view.now, self.calendar.first_step)
        sold = [(c, max(now - c.start, 0)) for c in self._commitments.values() if c.is_sold]
        nominated = {name: schedule.view() for name, schedule in self._nominated.items()}
        for schedule in nominated.values():
            schedule.flags.writeable = False
        return Observation(
            plant=self.plant,
            view=view,
            start=start,
            stop=stop or day_stop,
            horizon=min(day_stop + self._lookahead_steps, self.calendar.steps),
            state=deepcopy(self._states),
            position_mwh=np.concatenate([[], *(c.position_mwh[t:] for c, t in sold)]),
            plan={
                name: [dict(row) for c, t in sold for row in c.setpoints[name][t:]]
                for name in self.plant.parts
            },
            nominated=nominated,
            peaks=dict(self._peaks),
            log=self.log,
            _forecasts=self._forecasts,
            _output_mw=self._output_mw,
        )

    @contextmanager
    def _blame(self, what: str) -> Iterator[None]:
        """Users' code runs inside, so any error must say when it struck."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{what} failed. {error}") from error
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
            raise RunError(f"{what} failed. {cause}") from error
