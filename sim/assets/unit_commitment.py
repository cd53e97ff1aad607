"""A thermal unit's limits on output, ramping and switching, for delivery and as a Pyomo block.

The block writes them on the start and stop variables. That makes its relaxation tight, and usually integral.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from sim.assets.fuel import CostSegment
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array, Mask
from sim.parts.blocks import declare, parameter
from sim.parts.component import TOLERANCE, State, clip

# The most steps after a start, or before a stop, that tighten a limit. More would only enlarge the model.
_MOST_RAMP_STEPS = 24


@dataclass(frozen=True)
class UnitLimits:
    """A unit's limits, for one length of step.

    Attributes:
        min_mw: The least output while on.
        max_mw: The most output.
        rise_mw: The most by which output rises from one step to the next.
        fall_mw: The most by which it falls. When an outage takes capacity away, it may fall that much more.
        up_hours: The shortest run.
        down_hours: The shortest rest.
        step_hours: The length of a step.
        has_outages: Whether the capacity in service can change.
    """

    min_mw: float
    max_mw: float
    rise_mw: float
    fall_mw: float
    up_hours: float
    down_hours: float
    step_hours: float
    has_outages: bool

    @property
    def start_mw(self) -> float:
        """The most that it gives in its first step on."""
        return max(self.rise_mw, self.min_mw)

    @property
    def stop_mw(self) -> float:
        """The most that it gives in its last step on."""
        return max(self.fall_mw, self.min_mw)

    @property
    def up_steps(self) -> int:
        """The shortest run in steps, which is at least one."""
        return max(self.steps(self.up_hours), 1)

    @property
    def down_steps(self) -> int:
        """The shortest rest in steps, which is at least one."""
        return max(self.steps(self.down_hours), 1)

    def steps(self, hours: float) -> int:
        """The fewest whole steps that last so many hours."""
        return max(ceil(hours / self.step_hours - 1e-9), 0)

    def available_mw(self, share: Any) -> Any:
        """The most output when a share of it is in service. Under `min_mw` it trips, and this is 0."""
        in_service_mw = self.max_mw * share
        return in_service_mw * (in_service_mw >= self.min_mw - TOLERANCE)

    def nearest(self, state: State, wanted_on: bool, wanted_mw: float, most_mw: float) -> tuple[int, float]:
        """The status, 0 or 1, and the output nearest to those wanted that it can reach in one step."""
        if not most_mw:
            return 0, 0.0
        may_switch = state["locked_hours"] <= 1e-9
        if not state["on"]:
            if wanted_on and may_switch:
                return 1, clip(wanted_mw, self.min_mw, min(self.start_mw, most_mw))
            return 0, 0.0

        before_mw = state["power_mw"]
        drop_mw = capacity_lost_mw(state, most_mw)
        if not wanted_on and may_switch and before_mw <= self.stop_mw + drop_mw + TOLERANCE:
            return 0, 0.0
        low_mw = max(self.min_mw, before_mw - self.fall_mw - drop_mw)
        if not wanted_on:
            return 1, low_mw
        high_mw = min(most_mw, before_mw + self.rise_mw)
        return 1, clip(wanted_mw, low_mw, high_mw)

    def headroom(
        self, was_on: Any, before_mw: Any, on: Any, power_mw: Any, most_mw: Any, drop_mw: Any
    ) -> Headroom:
        """Its headroom in delivery or in a plan: only while on, and as far as its ramp reaches in a step."""
        up_mw = [most_mw * on - power_mw]
        down_mw = [power_mw - self.min_mw * on]
        if self.rise_mw < self.max_mw:
            up_mw.append(before_mw + self.rise_mw * was_on + self.start_mw * (1 - was_on) - power_mw)
        if self.fall_mw < self.max_mw:
            down_mw.append(power_mw - before_mw + self.fall_mw + drop_mw + self.stop_mw * (1 - on))
        return Headroom(up_mw, down_mw)


def capacity_lost_mw(state: State, most_mw: float) -> float:
    """By how much an outage has lowered a unit's most output since the step that left this state."""
    before_mw: float = state.get("available_mw", most_mw)
    return max(before_mw - most_mw, 0.0)


def build_unit(block: Any, limits: UnitLimits, segments: list[CostSegment], steps: range) -> None:
    """Adds `on`, `start`, `power` and their limits to a block, with a `fill` for each cost segment.

    The segments cover the output `above` the least. `must` and `may` bound the status in each step.
    """
    numbers = range(len(segments))
    block.was_on = parameter()
    block.was_above = parameter()
    block.must = parameter(steps)
    block.may = parameter(steps)
    block.most = parameter(steps) if limits.has_outages else [limits.max_mw] * len(steps)
    block.drop = parameter(steps) if limits.has_outages else [0.0] * len(steps)
    block.on = pyo.Var(steps, domain=pyo.Binary, bounds=lambda b, t: (b.must[t], b.may[t]))
    block.start = pyo.Var(steps, bounds=(0, 1))
    declare(block, switches=[block.on, block.start])
    block.fill = pyo.Var(
        steps, numbers, bounds=lambda _, t, k: (0, segments[k].width_mw), doc="output limits"
    )
    block.above = pyo.Expression(steps, rule=lambda b, t: sum(b.fill[t, k] for k in numbers))
    block.before = pyo.Expression(steps, rule=lambda b, t: b.on[t - 1] if t else b.was_on)
    block.stop = pyo.Expression(steps, rule=lambda b, t: b.start[t] - b.on[t] + b.before[t])
    block.power = pyo.Expression(steps, rule=lambda b, t: limits.min_mw * b.on[t] + b.above[t])
    _limit_switching(block, limits, steps)
    _limit_segments(block, limits, segments, steps)
    if any(low.cost_per_mwh > high.cost_per_mwh for low, high in pairwise(segments)):
        _fill_in_order(block, segments, steps)
    _limit_ramps(block, limits, steps)


def _limit_switching(block: Any, limits: UnitLimits, steps: range) -> None:
    """Adds the minimum up and down times, and the limit that outages set."""
    if limits.has_outages:
        # Whether a start that many steps back still binds, or a trip has come between.
        block.binds = parameter(steps, range(limits.up_steps))
        block.derated = pyo.Constraint(
            steps, rule=lambda b, t: b.power[t] <= b.most[t] * b.on[t], doc="availability"
        )

    def stays_on(b: Any, t: int) -> Any:
        recent = range(max(t - limits.up_steps + 1, 0), t + 1)
        if limits.has_outages:
            return sum(b.start[i] * b.binds[t, t - i] for i in recent) <= b.on[t]
        return sum(b.start[i] for i in recent) <= b.on[t]

    def stays_off(b: Any, t: int) -> Any:
        # Σ stop ≤ 1 − on, with the stops written as starts.
        first = max(t - limits.down_steps + 1, 0)
        return sum(b.start[i] for i in range(first, t + 1)) <= 1 - b.before[first]

    block.switches = pyo.Constraint(steps, rule=lambda b, t: b.stop[t] >= 0, doc="starts")
    block.stays_on = pyo.Constraint(steps, rule=stays_on, doc="min_up_hours")
    block.stays_off = pyo.Constraint(steps, rule=stays_off, doc="min_down_hours")


def _limit_segments(block: Any, limits: UnitLimits, segments: list[CostSegment], steps: range) -> None:
    """fill[t, k] ≤ width[k] · on[t], less what a recent start or a coming stop keeps out of the ramp's reach.

    No more such steps are counted than the shortest run has, so that none is held back twice. A trip can cut
    a run short, so a unit with outages counts none.
    """
    run_steps = 0 if limits.has_outages else limits.up_steps
    after_start_mw = _ramp_mw(limits.start_mw, limits.rise_mw, limits.max_mw, (run_steps + 1) // 2)
    before_stop_mw = _ramp_mw(limits.stop_mw, limits.fall_mw, limits.max_mw, run_steps - len(after_start_mw))

    def limit(b: Any, t: int, k: int) -> Any:
        # Each start or stop that bears on this step, and the most output that it leaves.
        ceilings = [(b.start[t - ago], mw) for ago, mw in enumerate(after_start_mw[: t + 1])]
        ceilings += [
            (b.stop[t + ahead], mw) for ahead, mw in enumerate(before_stop_mw, 1) if t + ahead in steps
        ]
        segment = segments[k]
        out_of_reach_mw = sum(
            (segment.width_mw - segment.filled_mw(ceiling_mw)) * switch
            for switch, ceiling_mw in ceilings
            if ceiling_mw < segment.high_mw
        )
        return b.fill[t, k] <= segment.width_mw * b.on[t] - out_of_reach_mw

    block.limit = pyo.Constraint(block.fill.index_set(), rule=limit, doc="output limits")


def _ramp_mw(first_mw: float, per_step_mw: float, max_mw: float, steps: int) -> list[float]:
    """The outputs along a ramp from `first_mw`, for up to so many steps, while they are under `max_mw`."""
    outputs_mw = [first_mw + step * per_step_mw for step in range(min(steps, _MOST_RAMP_STEPS))]
    return [mw for mw in outputs_mw if mw < max_mw]


def _fill_in_order(block: Any, segments: list[CostSegment], steps: range) -> None:
    """Lets a segment be used only when the one below is full, for a cost curve that is not convex."""
    block.full = pyo.Var(steps, range(len(segments) - 1), domain=pyo.Binary)
    index = block.full.index_set()
    block.is_full = pyo.Constraint(
        index, rule=lambda b, t, k: b.fill[t, k] >= segments[k].width_mw * b.full[t, k]
    )
    block.is_next = pyo.Constraint(
        index, rule=lambda b, t, k: b.fill[t, k + 1] <= segments[k + 1].width_mw * b.full[t, k]
    )


def _limit_ramps(block: Any, limits: UnitLimits, steps: range) -> None:
    """Limits the change of the output above `min_mw`. A start or stop uses up part of the ramp."""
    if limits.min_mw == limits.max_mw:
        return
    above_mw = [block.was_above, *block.above.values()]
    used_by_start_mw = limits.rise_mw - (limits.start_mw - limits.min_mw)
    used_by_stop_mw = limits.fall_mw - (limits.stop_mw - limits.min_mw)

    def ramp_up(b: Any, t: int) -> Any:
        return above_mw[t + 1] - above_mw[t] <= limits.rise_mw * b.on[t] - used_by_start_mw * b.start[t]

    def ramp_down(b: Any, t: int) -> Any:
        most_fall_mw = limits.fall_mw * b.before[t] - used_by_stop_mw * b.stop[t] + b.drop[t]
        return above_mw[t] - above_mw[t + 1] <= most_fall_mw

    if limits.rise_mw < limits.max_mw:
        block.ramp_up = pyo.Constraint(steps, rule=ramp_up, doc="ramp_mw_per_h")
    if limits.fall_mw < limits.max_mw:
        block.ramp_down = pyo.Constraint(steps, rule=ramp_down, doc="ramp_mw_per_h")


def unit_parameters(limits: UnitLimits, state: State, share: Array, must_run: bool) -> dict[str, ArrayLike]:
    """The values of the parameters that `build_unit` adds, given the share in service in each step."""
    was_on = bool(state["on"])
    steps = np.arange(len(share))
    most_mw = limits.available_mw(share)
    tripped_so_far = np.cumsum(most_mw == 0)
    is_locked = steps < limits.steps(state["locked_hours"])

    may_be_on = (most_mw > 0) & ~(is_locked & (not was_on))
    if must_run and limits.has_outages:
        may_be_on = _resting_after_trips(may_be_on, was_on, limits.down_steps)
    must_be_on = may_be_on if must_run else is_locked & (tripped_so_far == 0) & was_on
    values: dict[str, ArrayLike] = {
        "was_on": state["on"],
        "was_above": state["power_mw"] - limits.min_mw * state["on"],
        "must": must_be_on,
        "may": may_be_on,
    }
    if limits.has_outages:
        earlier_steps = (steps[:, None] - np.arange(limits.up_steps)).clip(0)
        values["most"] = most_mw
        values["drop"] = -np.diff(most_mw, prepend=state["available_mw"]).clip(max=0)
        values["binds"] = (tripped_so_far[earlier_steps] == tripped_so_far[:, None]).ravel()
    return values


def _resting_after_trips(may_be_on: Mask, was_on: bool, rest_steps: int) -> Mask:
    """The status of a unit that must run: after each trip it comes back as soon as it has rested."""
    is_on = may_be_on.copy()
    for t in range(len(is_on)):
        if was_on and not is_on[t]:
            is_on[t : t + rest_steps] = False
        was_on = is_on[t]
    return is_on
