"""The SimPy clock: three processes that share one timeline."""

from collections.abc import Generator, Iterator
from enum import IntEnum

import simpy

from sim.ledger import Columns
from sim.market import AUCTION_HOURS
from sim.world import World

Process = Generator[simpy.Event, None, None]


class Phase(IntEnum):
    """The order of events within a step. Decisions come first, so they cannot see the step's own data."""

    GATE = 0
    AUCTION = 1
    REDISPATCH = 2
    DELIVERY = 3


class Clock:
    """Runs the market, re-dispatch and delivery processes from `first_day` on.

    If `first_day` is not the calendar's first, the world has been restored to its first midnight.
    """

    def __init__(self, world: World, first_day: int, redispatch_minutes: int | None) -> None:
        self._world, self._calendar = world, world.calendar
        self._days = range(first_day, self._calendar.last_day + 1)
        self._env = simpy.Environment()
        self._replanned_at = -1
        resumed = first_day != self._calendar.first_day
        self._env.process(self._market(self._days[resumed:]))
        self._env.process(self._delivery())
        if redispatch_minutes:
            self._env.process(self._redispatch(self._calendar.steps_in(redispatch_minutes / 60)))

    def run(self) -> Iterator[tuple[int, Columns]]:
        """Yields each day and its ledger columns once it is settled, at midnight."""
        for day in self._days:
            midnight = self._calendar.span(day)[1]
            self._env.run(until=midnight * len(Phase) - 0.5)
            self._tell_time(midnight)
            yield day, self._world.settle(day)

    def _until(self, step: int, phase: Phase) -> simpy.Event:
        return self._env.timeout(step * len(Phase) + phase - self._env.now)

    def _tell_time(self, step: int) -> None:
        self._world.log.time = self._calendar.stamp(step)

    def _market(self, days: range) -> Process:
        for day in days:
            gate = self._calendar.gate_step(day)
            yield self._until(gate, Phase.GATE)
            self._tell_time(gate)
            self._world.close_gate(day)

            results = min(gate + self._calendar.steps_in(AUCTION_HOURS), self._calendar.span(day)[0] - 1)
            yield self._until(results, Phase.AUCTION)
            if self._world.clear_auction(day):
                self._replan(results)

    def _redispatch(self, every_steps: int) -> Process:
        for day in self._days:
            for step in range(*self._calendar.span(day), every_steps):
                yield self._until(step, Phase.REDISPATCH)
                self._replan(step)

    def _replan(self, step: int) -> None:
        if step != self._replanned_at:
            self._replanned_at = step
            self._tell_time(step)
            self._world.redispatch(step)

    def _delivery(self) -> Process:
        for day in self._days:
            for step in range(*self._calendar.span(day)):
                yield self._until(step, Phase.DELIVERY)
                self._world.deliver(day, step)
