"""A thermal unit's limits, for delivery and as a Pyomo block.

They are written on the start and stop variables, which makes the relaxation tight: it is usually integral.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from sim.assets.fuel import Segment
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE, State, clip

_MOST_RAMP_STEPS = 24  # that tighten a limit; more would only add entries


@dataclass(frozen=True)
class Limits:
    """For one length of step. When what is available drops, output may fall by that much more."""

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
        return max(self.fall_mw, self.min_mw)

    def steps(self, hours: float) -> int:
        return max(ceil(hours / self.step_hours - 1e-9), 0)

    def available_mw(self, share: Any) -> Any:
        return self.max_mw * share * (self.max_mw * share >= self.min_mw - TOLERANCE)

    def nearest(self, state: State, wanted_on: bool, wanted_mw: float, most_mw: float) -> tuple[int, float]:
        """The status and output nearest to those wanted that the unit can reach."""
        before_mw, locked = state["power_mw"], state["locked_hours"] > 1e-9
        if not most_mw:
            return 0, 0.0
        if not state["on"]:
            return (
                (1, clip(wanted_mw, self.min_mw, min(self.start_mw, most_mw)))
                if wanted_on and not locked
                else (0, 0.0)
            )
        drop_mw = max(state.get("available_mw", most_mw) - most_mw, 0.0)
        if not wanted_on and not locked and before_mw <= self.stop_mw + drop_mw + TOLERANCE:
            return 0, 0.0
        low_mw, high_mw = (
            max(self.min_mw, before_mw - self.fall_mw - drop_mw),
            min(most_mw, before_mw + self.rise_mw),
        )
        return 1, clip(wanted_mw, low_mw, high_mw) if wanted_on else low_mw

    def room(
        self, was_on: Any, before_mw: Any, on: Any, power_mw: Any, most_mw: Any, drop_mw: Any
    ) -> Headroom:
        """Only while it is on, and as far as its ramp reaches within the step."""
        up_mw, down_mw = [most_mw * on - power_mw], [power_mw - self.min_mw * on]
        if self.rise_mw < self.max_mw:
            up_mw.append(before_mw + self.rise_mw * was_on + self.start_mw * (1 - was_on) - power_mw)
        if self.fall_mw < self.max_mw:
            down_mw.append(power_mw - before_mw + self.fall_mw + drop_mw + self.stop_mw * (1 - on))
        return Headroom(up_mw, down_mw)


def build_unit(block: Any, limits: Limits, parts: list[Segment], steps: range) -> None:
    """Adds `on`, `start`, `power`, and `fill` for each of the `parts` above the least output."""
    block.was_on, block.was_above = parameter(), parameter()
    block.must, block.may = parameter(steps), parameter(steps)
    block.most = parameter(steps) if limits.has_outages else [limits.max_mw] * len(steps)
    block.drop = parameter(steps) if limits.has_outages else [0.0] * len(steps)
    block.on = pyo.Var(steps, domain=pyo.Binary, bounds=lambda b, t: (b.must[t], b.may[t]))
    block.start = pyo.Var(steps, bounds=(0, 1))
    block.fill = pyo.Var(
        steps, range(len(parts)), bounds=lambda _, t, k: (0, parts[k].width_mw), doc="output limits"
    )
    block.above = pyo.Expression(steps, rule=lambda b, t: sum(b.fill[t, k] for k in range(len(parts))))
    block.before = pyo.Expression(steps, rule=lambda b, t: b.on[t - 1] if t else b.was_on)
    block.stop = pyo.Expression(steps, rule=lambda b, t: b.start[t] - b.on[t] + b.before[t])
    block.power = pyo.Expression(steps, rule=lambda b, t: limits.min_mw * b.on[t] + b.above[t])
    _commit(block, limits, steps)
    _limit_segments(block, limits, parts, steps)
    _limit_ramps(block, limits, steps)


def _commit(block: Any, limits: Limits, steps: range) -> None:
    up, down = (max(limits.steps(hours), 1) for hours in (limits.up_hours, limits.down_hours))
    if limits.has_outages:
        # Whether a start that many steps back still binds, or a trip has come between.
        block.binds = parameter(steps, range(up))
        block.derated = pyo.Constraint(
            steps, rule=lambda b, t: b.power[t] <= b.most[t] * b.on[t], doc="availability"
        )

    def stays_on(b: Any, t: int) -> Any:
        starts = range(max(t - up + 1, 0), t + 1)
        return sum(b.start[i] * (b.binds[t, t - i] if limits.has_outages else 1) for i in starts) <= b.on[t]

    def stays_off(b: Any, t: int) -> Any:
        # Σ stop ≤ 1 − on, with the stops written as starts.
        first = max(t - down + 1, 0)
        return sum(b.start[i] for i in range(first, t + 1)) <= 1 - b.before[first]

    block.switches = pyo.Constraint(steps, rule=lambda b, t: b.stop[t] >= 0, doc="starts")
    block.stays_on = pyo.Constraint(steps, rule=stays_on, doc="min_up_hours")
    block.stays_off = pyo.Constraint(steps, rule=stays_off, doc="min_down_hours")


def _limit_segments(block: Any, limits: Limits, parts: list[Segment], steps: range) -> None:
    # For some steps after a start and before a stop, the ramp keeps the top of the range out of reach.
    # Counting fewer such steps than the shortest run has, no step can be held back twice.
    up = 0 if limits.has_outages else max(limits.steps(limits.up_hours), 1)

    def reach_mw(first_mw: float, ramp_mw: float, count: int) -> list[float]:
        return [
            mw for i in range(min(count, _MOST_RAMP_STEPS)) if (mw := first_mw + i * ramp_mw) < limits.max_mw
        ]

    rising_mw = reach_mw(limits.start_mw, limits.rise_mw, (up + 1) // 2)
    falling_mw = reach_mw(limits.stop_mw, limits.fall_mw, up - len(rising_mw))

    def limit(b: Any, t: int, k: int) -> Any:
        events = [(b.start[t - i], mw) for i, mw in enumerate(rising_mw[: t + 1])]
        events += [(b.stop[t + i], mw) for i, mw in enumerate(falling_mw, 1) if t + i in steps]
        part = parts[k]
        held_back = sum(
            (part.width_mw - part.filled_mw(mw)) * event for event, mw in events if mw < part.high_mw
        )
        return b.fill[t, k] <= part.width_mw * b.on[t] - held_back

    block.limit = pyo.Constraint(block.fill.index_set(), rule=limit, doc="output limits")
    if any(low.cost_per_mwh > high.cost_per_mwh for low, high in pairwise(parts)):
        # A cheaper segment above a dearer one would otherwise be filled first.
        block.full = pyo.Var(steps, range(len(parts) - 1), domain=pyo.Binary)
        index = block.full.index_set()
        block.is_full = pyo.Constraint(
            index, rule=lambda b, t, k: b.fill[t, k] >= parts[k].width_mw * b.full[t, k]
        )
        block.is_next = pyo.Constraint(
            index, rule=lambda b, t, k: b.fill[t, k + 1] <= parts[k + 1].width_mw * b.full[t, k]
        )


def _limit_ramps(block: Any, limits: Limits, steps: range) -> None:
    above, rise_mw, fall_mw = [block.was_above, *block.above.values()], limits.rise_mw, limits.fall_mw
    if limits.min_mw == limits.max_mw:
        return
    if rise_mw < limits.max_mw:
        slack_mw = rise_mw - (limits.start_mw - limits.min_mw)
        block.ramp_up = pyo.Constraint(
            steps,
            rule=lambda b, t: above[t + 1] - above[t] <= rise_mw * b.on[t] - slack_mw * b.start[t],
            doc="ramp_mw_per_h",
        )
    if fall_mw < limits.max_mw:
        slack_mw = fall_mw - (limits.stop_mw - limits.min_mw)
        block.ramp_down = pyo.Constraint(
            steps,
            rule=lambda b, t: (
                above[t] - above[t + 1] <= fall_mw * b.before[t] - slack_mw * b.stop[t] + b.drop[t]
            ),
            doc="ramp_mw_per_h",
        )


def unit_parameters(limits: Limits, state: State, share: Array, must_run: bool) -> dict[str, ArrayLike]:
    on, steps, most_mw = state["on"], np.arange(len(share)), limits.available_mw(share)
    locked, trips = steps < limits.steps(state["locked_hours"]), np.cumsum(most_mw == 0)
    may = (most_mw > 0) & ~(locked & (not on))
    must = may if must_run else locked & (trips == 0) & bool(on)
    if must_run and limits.has_outages:  # it comes back as soon as it has rested
        rest = max(limits.steps(limits.down_hours), 1)
        for t in steps:
            if (must[t - 1] if t else on) and not must[t]:
                must[t : t + rest] = False
    values: dict[str, ArrayLike] = {
        "was_on": on,
        "was_above": state["power_mw"] - limits.min_mw * on,
        "must": must,
        "may": may,
    }
    if limits.has_outages:
        back = (steps[:, None] - np.arange(max(limits.steps(limits.up_hours), 1))).clip(0)
        drop_mw = -np.diff(most_mw, prepend=state["available_mw"]).clip(max=0)
        values |= {"most": most_mw, "drop": drop_mw, "binds": (trips[back] == trips[:, None]).ravel()}
    return values


def on_worth(margin: Array, limits: Limits, start_cost: float) -> float:
    """How much more the best commitment earns if the unit begins on. `margin` is by path and hour."""
    up, down = (max(ceil(hours), 1) for hours in (limits.up_hours, limits.down_hours))
    hours, gain = margin.shape[1], 0.0
    for path in margin.cumsum(axis=1).tolist():
        sums = [0.0, *path, *path[-1:] * up]
        on, off = [0.0] * (hours + max(up, down)), [0.0] * (hours + down)
        for h in range(hours - 1, -1, -1):
            started, waited = sums[h + up] - sums[h] - start_cost + on[h + up], off[h + 1]
            kept, stopped = sums[h + 1] - sums[h] + on[h + 1], off[h + down]
            off[h], on[h] = started if started > waited else waited, kept if kept > stopped else stopped
        gain += on[0] - off[0]
    return gain / len(margin)
