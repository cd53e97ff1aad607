"""The SimPy clock: a process for each market, one for re-dispatch and one for delivery, on one timeline."""

from collections.abc import Generator, Iterator
from enum import IntEnum

import simpy

from sim.basics.arrays import Columns
from sim.markets import Gate
from sim.world import World

Process = Generator[simpy.Event, None, None]


class Phase(IntEnum):
    """The order of events within a second. Re-dispatch and delivery take a step's last one.

    So every decision within a step comes before its delivery, and cannot see the step's own data.
    """

    RESULTS = 0
    REPLAN = 1
    GATE = 2
    REDISPATCH = 3
    DELIVERY = 4


class Clock:
    """Runs the world from `first_day` on.

    If that is not the calendar's first day, the world has been restored to its first midnight.
    """

    def __init__(self, world: World, first_day: int, redispatch_minutes: int | None) -> None:
        self._world, self._calendar = world, world.calendar
        self._days = range(first_day, self._calendar.last_day + 1)
        resumed = first_day != self._calendar.first_day
        start_s = self._calendar.start_s(self._calendar.span(first_day)[0] if resumed else 0)
        self._env = simpy.Environment(start_s * len(Phase))
        self._replanned_at = -1
        # At a shared gate, duties are offered first, so that energy is bid around them.
        names = sorted(world.plant.markets, key=lambda name: name not in world.plant.duties)
        for turn, name in enumerate(names):
            if world.takes_part(name):
                self._env.process(self._market(name, turn / len(names), start_s))
        self._env.process(self._delivery())
        if redispatch_minutes:
            self._env.process(self._redispatch(self._calendar.steps_in(redispatch_minutes / 60)))

    def run(self) -> Iterator[tuple[int, Columns]]:
        """Yields each day and its ledger columns once it is settled, at midnight."""
        for day in self._days:
            midnight = self._calendar.span(day)[1]
            self._env.run(until=self._calendar.start_s(midnight) * len(Phase) - 0.5)
            self._tell_time(midnight)
            yield day, self._world.settle(day)

    def _until(self, epoch_s: int, phase: float) -> simpy.Event:
        return self._env.timeout(epoch_s * len(Phase) + phase - self._env.now)

    def _until_end_of(self, step: int, phase: Phase) -> simpy.Event:
        return self._until(self._calendar.start_s(step + 1) - 1, phase)

    def _tell_time(self, step: int) -> None:
        self._world.log.time = self._calendar.stamp(step)

    def _market(self, name: str, turn: float, start_s: int) -> Process:
        for day in self._days:
            for gate in self._world.plant.gates(name, self._calendar, day):
                if gate.closes_s >= start_s:
                    yield from self._trade(gate, turn)

    def _trade(self, gate: Gate, turn: float) -> Process:
        yield self._until(gate.closes_s, Phase.GATE + turn)
        self._tell_time(self._calendar.step_at(gate.closes_s))
        self._world.close_gate(gate)
        yield self._until(gate.results_s, Phase.RESULTS)
        if self._world.publish_results(gate):
            self._replanned_at = -1
            yield self._until(gate.results_s, Phase.REPLAN)
            self._replan(self._calendar.step_at(gate.results_s))

    def _redispatch(self, every_steps: int) -> Process:
        for day in self._days:
            for step in range(*self._calendar.span(day), every_steps):
                yield self._until_end_of(step, Phase.REDISPATCH)
                self._replan(step)

    def _replan(self, step: int) -> None:
        if step != self._replanned_at:
            self._replanned_at = step
            self._tell_time(step)
            self._world.redispatch(step)

    def _delivery(self) -> Process:
        for day in self._days:
            for step in range(*self._calendar.span(day)):
                yield self._until_end_of(step, Phase.DELIVERY)
                self._world.deliver(day, step)
