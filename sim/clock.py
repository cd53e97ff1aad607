"""The SimPy clock: a process for each market, one for re-dispatch and one for delivery, on one timeline."""

from collections.abc import Generator, Iterator
from enum import IntEnum
from math import inf
from typing import NamedTuple

import simpy

from sim.basics.arrays import Columns
from sim.markets import Gate
from sim.plant import Plant
from sim.world import World

Process = Generator[simpy.Event, None, None]

INSTANT = 1e-4  # less than lies between any two ticks


class Phase(IntEnum):
    """The order of events within a second. Re-dispatch and delivery take a step's last one.

    So every decision within a step comes before its delivery, and cannot see the step's own data.
    """

    RESULTS = 0
    REPLAN = 1
    GATE = 2
    REDISPATCH = 3
    DELIVERY = 4


_PHASES = len(Phase)


class Mark(NamedTuple):
    """Where a clock stopped."""

    tick: float  # nothing from this on has happened
    replanned_s: int | None = None  # the start of the step that has had its re-plan

    @property
    def epoch_s(self) -> int:
        return int(self.tick // _PHASES)


def tick(epoch_s: int, phase: float = Phase.RESULTS) -> float:
    return epoch_s * _PHASES + phase


def _turns(plant: Plant) -> list[str]:
    """At a shared gate, duties are offered first, so that energy is bid around them."""
    return sorted(plant.markets, key=lambda name: name not in plant.obligations)


def gate_tick(plant: Plant, gate: Gate) -> float:
    return tick(gate.closes_s, Phase.GATE + _turns(plant).index(gate.market) / len(plant.markets))


class Clock:
    """Runs the world from its beginning, or from the mark to which it has been restored."""

    def __init__(self, world: World, redispatch_minutes: int | None, mark: Mark | None = None) -> None:
        self._world, self._calendar = world, (calendar := world.calendar)
        mark = mark or Mark(tick(calendar.origin_s))
        self._since, self._replanned_s = mark
        self._day = max(calendar.day_of(calendar.step_at(mark.epoch_s)), calendar.first_day)
        self._days = range(self._day, calendar.last_day + 1)
        self._env = simpy.Environment(mark.tick)
        for name in _turns(world.plant):
            if world.takes_part(name):
                self._env.process(self._market(name))
        self._env.process(self._delivery())
        if redispatch_minutes:
            self._env.process(self._redispatch(calendar.steps_in(redispatch_minutes / 60)))

    @property
    def mark(self) -> Mark:
        return Mark(self._env.now, self._replanned_s)

    def run(self, until: float = inf) -> Iterator[tuple[int, Columns]]:
        """Yields each day and its ledger columns once it is settled, at midnight. It stops before `until`."""
        while (day := self._day) in self._days:
            midnight = self._calendar.span(day)[1]
            end = tick(self._calendar.start_s(midnight)) - 0.5
            if min(end, until) > self._env.now:
                self._env.run(until=min(end, until))
            if until < end:
                return
            self._day += 1
            self._tell_time(midnight)
            yield day, self._world.settle(day)

    def advance(self, until: float) -> dict[int, Columns]:
        return dict(self.run(until))

    def replan(self, step: int) -> None:
        self._replanned_s = self._calendar.start_s(step)
        self._tell_time(step)
        self._world.redispatch(step)

    def _until(self, moment: float) -> simpy.Event:
        return self._env.timeout(moment - self._env.now)

    def _step_ends(self, phase: Phase, every_steps: int = 1) -> Iterator[tuple[int, int, float]]:
        for day in self._days:
            for step in range(*self._calendar.span(day), every_steps):
                if (moment := tick(self._calendar.start_s(step + 1) - 1, phase)) >= self._since:
                    yield day, step, moment

    def _tell_time(self, step: int) -> None:
        self._world.log.time = self._calendar.stamp(step)

    def _market(self, name: str) -> Process:
        for day in self._days:
            for gate in self._world.plant.gates(name, self._calendar, day):
                yield from self._trade(gate)

    def _trade(self, gate: Gate) -> Process:
        if (closes := gate_tick(self._world.plant, gate)) >= self._since:
            yield self._until(closes)
            self._tell_time(self._calendar.step_at(gate.closes_s))
            self._world.close_gate(gate)
        if tick(gate.results_s) >= self._since:
            yield self._until(tick(gate.results_s))
            if self._world.publish_results(gate):
                self._replanned_s = None
                yield self._until(tick(gate.results_s, Phase.REPLAN))
                self._replan_once(self._calendar.step_at(gate.results_s))

    def _redispatch(self, every_steps: int) -> Process:
        for _, step, moment in self._step_ends(Phase.REDISPATCH, every_steps):
            yield self._until(moment)
            self._replan_once(step)

    def _replan_once(self, step: int) -> None:
        if self._calendar.start_s(step) != self._replanned_s:
            self.replan(step)

    def _delivery(self) -> Process:
        for day, step, moment in self._step_ends(Phase.DELIVERY):
            if self._env.peek() <= moment:  # with nothing else due before it, a step need not queue
                yield self._until(moment)
            self._world.deliver(day, step)
