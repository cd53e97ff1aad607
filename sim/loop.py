"""The decision loop: observations come out, and decisions go in. Every job that decides runs on it."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Self

from sim.basics.errors import RunError, blamed, first_cause
from sim.clock import Clock, DecisionPoint, SettledDay
from sim.decision import Answer, describe_decision
from sim.observation import Observation
from sim.world import AcceptedDecision, World


@dataclass
class _Waiting:
    """An observation that has no decision yet."""

    point: DecisionPoint
    observation: Observation
    is_handed_out: bool = True


class DecisionLoop:
    """An iterator over a world's observations. Each needs a call of `apply` before the next comes.

    It ends with the period, or at a pause of its clock, from which it can go on.
    """

    def __init__(
        self,
        world: World,
        clock: Clock,
        skipped: Container[str | None] = (),
        on_midnight: Callable[[SettledDay], None] | None = None,
    ) -> None:
        """`skipped` names the markets to stay out of, with None for re-dispatch.

        Skipping a decision point has the effect of `apply(None)`, and saves making its observation.
        """
        self._world = world
        self._clock = clock
        self._skipped = skipped
        self._on_midnight = on_midnight
        self._waiting: _Waiting | None = None
        self._failure: str | None = None

    def __iter__(self) -> Self:
        """A new `for` loop begins with the observation that the last one left without a decision, if any."""
        if self._waiting:
            self._waiting.is_handed_out = False
        return self

    def __next__(self) -> Observation:
        if self._waiting:
            return self._hand_out_again(self._waiting)
        if self._failure:
            raise RunError(f"The simulation cannot go on after its error ({self._failure}). Begin a new one.")
        try:
            self._waiting = self._run_to_decision()
        except BaseException as error:  # a step may be half done, so later accounts could not be trusted
            self._failure = f"{type(error).__name__}: {error}"
            raise
        if self._waiting is None:
            raise StopIteration
        return self._waiting.observation

    @property
    def observation(self) -> Observation:
        """The observation that waits for a decision."""
        return self._waiting_or_error().observation

    def apply(self, decision: Answer) -> AcceptedDecision:
        """Checks and books the decision on the waiting observation. If it is refused, nothing changes."""
        waiting = self._waiting_or_error()
        observation = waiting.observation
        try:
            if waiting.point.gate:
                accepted = self._world.take_bid(waiting.point.gate, observation, decision)
            else:
                accepted = self._world.take_plan(observation, decision)
        except (Exception, SystemExit) as error:
            raise blamed(describe_decision(observation), error) from first_cause(error)
        self._waiting = None
        return accepted

    def _run_to_decision(self) -> _Waiting | None:
        while True:
            due = self._clock.advance()
            if due is None:
                return None
            if isinstance(due, SettledDay):
                if self._on_midnight:
                    self._on_midnight(due)
                continue
            observation = self._observe(due)
            if observation is not None:
                return _Waiting(due, observation)

    def _observe(self, point: DecisionPoint) -> Observation | None:
        """Returns None where there is nothing to decide."""
        if point.market in self._skipped:
            if point.gate:
                self._world.skip_gate(point.gate)
            return None
        if point.gate:
            return self._world.observe_gate(point.gate)
        return self._world.observe_redispatch(point.step, point.reason)

    def _hand_out_again(self, waiting: _Waiting) -> Observation:
        if waiting.is_handed_out:
            market = waiting.observation.market
            what = f"the gate of '{market}'" if market else "the re-dispatch"
            raise RunError(
                f"No decision was applied at {what} for {waiting.observation.date}. Call apply() once for "
                "each observation, with None to place no bid or to keep the plan."
            )
        waiting.is_handed_out = True
        return waiting.observation

    def _waiting_or_error(self) -> _Waiting:
        if self._waiting is None:
            raise RunError(
                "No observation is waiting for a decision. Call apply() once for each observation that the "
                "simulation yields."
            )
        return self._waiting
