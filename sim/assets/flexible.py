"""Demand that can choose its time: within a time window, into a buffer, or only below a price."""

from collections.abc import Mapping
from datetime import time
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from sim.assets.base import Asset, Step
from sim.assets.filling import cheapest_filling_mwh
from sim.assets.flexibility import Flexibility, Stock, Tranche
from sim.assets.headroom import Headroom
from sim.basics.arrays import Array, IntArray
from sim.basics.quantity import POWER, PRICE, Amount, Cutoff, Lookup, Measure, Quantity
from sim.basics.settings import ClockTime
from sim.parts.blocks import declare, falling_weights, parameter, soft_constraint
from sim.parts.component import TOLERANCE, Outcome, Setpoints, SolvedValues, State, clip, range_fault
from sim.time.calendar import Calendar
from sim.time.known import DAY_S, seconds_of
from sim.time.window import LongTermScenarios, Shape, Span, Window
from sim.valuation.curve import value_stock
from sim.valuation.demand_buffer import BufferFlows, DemandBuffer

_HOUR_S = 3600
_LEAST_EFFICIENCY = 1e-3  # a series of efficiencies is held above this, because it is divided by
_UNLIMITED_MWH = 1e9


class Flexible(Asset):
    """Flexible demand, in one of three forms.

    - With `demand_mw`, it fills a buffer from which that demand is served, as a heat pump with a tank does.
    - With `energy_mwh`, it must take that energy within a time window, as a vehicle does overnight. That is a
      buffer too, from which all the energy is taken in the time window's last step.
    - With only a `value`, it runs where the price is lower, and has no buffer.

    A buffer's level stays between 0 and its size:

        level[t] = retention · level[t−1] + hours · (efficiency · drawn − demand + unmet)
    """

    kind: str = "flexible"
    max_mw: Amount = Field(
        description="Most that it draws. A series that is 0 at times says when it is connected."
    )
    value: Quantity = Field(
        0.0, description="Earned per MWh drawn. Alone, it makes it run only below this price."
    )
    energy_mwh: float | None = Field(None, gt=0, description="Energy that it must take in each day or week.")
    per: Literal["day", "week"] = Field("day", description="The period of energy_mwh. Weeks start on Monday.")
    window: tuple[ClockTime, ClockTime] = Field(
        (time(0), time(0)),
        description="The local times between which it takes that, such as 22:00 and 06:00.",
    )
    demand_mw: Amount | None = Field(None, description="Instead: what is drawn from a buffer, such as heat.")
    buffer_mwh: float = Field(0.0, ge=0, description="Most that the buffer holds.")
    initial_mwh: float = Field(0.0, ge=0, description="What it holds at the start.")
    efficiency: Amount = Field(
        1.0, description="MWh into the buffer for each MWh drawn, such as a heat pump's COP."
    )
    loss_per_day: float = Field(
        0.0, ge=0, lt=1, description="Share of the buffer's content that a day loses."
    )
    shed_cost: float = Field(
        0.0,
        ge=0,
        description="Cost per MWh of demand that is not met. At 0, plans leave it as a last resort.",
    )

    derates_itself: ClassVar[bool] = True
    generates: ClassVar[bool] = False

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.energy_mwh and (self.demand_mw is not None or self.buffer_mwh or self.initial_mwh):
            raise ValueError(
                "give energy_mwh for a window, or demand_mw and buffer_mwh for a buffer, not both"
            )
        if not self.energy_mwh and (self.per != "day" or self.window[0] != self.window[1]):
            raise ValueError("per and window go with energy_mwh")
        if self.demand_mw is None and self.buffer_mwh:
            raise ValueError("buffer_mwh needs demand_mw, which is drawn from it")
        if not (self._has_buffer or self.value):
            raise ValueError("give energy_mwh, demand_mw or value: without one it has no reason to run")
        if self.initial_mwh > self.buffer_mwh:
            raise ValueError(f"initial_mwh ({self.initial_mwh}) exceeds buffer_mwh ({self.buffer_mwh})")
        if self.efficiency == 0:
            raise ValueError("efficiency must be above 0")
        return self

    @cached_property
    def _has_buffer(self) -> bool:
        return bool(self.energy_mwh) or self.demand_mw is not None

    def quantities(self) -> dict[str, Quantity]:
        return {
            "max_mw": self.max_mw,
            "value": self.value,
            "efficiency": self.efficiency,
            "demand_mw": self.demand_mw or 0.0,
        }

    def measures(self) -> dict[str, Measure]:
        return {
            "max_mw": POWER,
            "value": PRICE,
            "efficiency": Measure("volume"),
            "demand_mw": Measure("volume", "MW"),
        }

    def cutoffs(self) -> dict[str, Cutoff]:
        return dict.fromkeys(self.input_ranges(), Cutoff())

    def input_ranges(self) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(("max_mw", "efficiency", "demand_mw"), (0.0, np.inf))

    def inputs(self, lookup: Lookup, span: Span) -> dict[str, Array]:
        steps = np.arange(span.start, span.stop)
        return self._with_limits(super().inputs(lookup, span), span.calendar, steps)

    def _with_limits(self, inputs: dict[str, Array], calendar: Calendar, steps: IntArray) -> dict[str, Array]:
        """Adds `most_mw`, what it can draw, and `size_mwh`, the most that a step may leave in its buffer."""
        most_mw = inputs["max_mw"].clip(0) * inputs.get("availability", 1.0)
        demand_mw = inputs["demand_mw"].clip(0)
        size_mwh = np.full(len(steps), self.buffer_mwh)
        if self.energy_mwh:
            timetable = _timetable(calendar, self.window, self.per)
            owed_mwh = self.energy_mwh * timetable.share_owed[steps]
            is_due = timetable.is_due[steps]
            most_mw = most_mw * timetable.is_open[steps]
            size_mwh = owed_mwh * (1 - is_due)
            demand_mw = demand_mw + owed_mwh * is_due / calendar.step_hours
        return inputs | {
            "most_mw": most_mw,
            "demand_mw": demand_mw,
            "size_mwh": size_mwh,
            "efficiency": inputs["efficiency"].clip(_LEAST_EFFICIENCY),
        }

    def initial_state(self) -> State:
        return {"level_mwh": self.initial_mwh} if self._has_buffer else {}

    def state_fault(self, state: State) -> str | None:
        return range_fault(state, dict.fromkeys(state, (0.0, self.energy_mwh or self.buffer_mwh)))

    def stock_sizes(self) -> dict[str, float]:
        return {"level_mwh": self.buffer_mwh}

    def daily_terms(self) -> dict[str, Any]:
        if self.per == "week" and isinstance(self.energy_mwh, float):
            return {"per": "day", "energy_mwh": self.energy_mwh / 7}
        return {}

    def setpoint_names(self) -> tuple[str, ...]:
        """Its power, and `unmet_mw`: how much of a demand that has a `shed_cost` may go unmet by choice."""
        return ("power_mw", "unmet_mw")

    def power_range_mw(self, peaks: Mapping[str, float]) -> tuple[float, float]:
        return -peaks["max_mw"], 0.0

    def _retention(self, hours: float) -> float:
        """The share of the buffer's content that is left after some hours."""
        return float((1 - self.loss_per_day) ** (hours / 24))

    def build(self, block: Any, shape: Shape) -> None:
        steps = shape.steps
        block.most = parameter(steps)
        block.unit_value = parameter(steps)
        block.drawn = pyo.Var(steps, bounds=lambda b, t: (0, b.most[t]))
        block.power = pyo.Expression(steps, rule=lambda b, t: -b.drawn[t])
        earned_per_h = sum(block.unit_value[t] * block.drawn[t] for t in steps)
        block.cost = pyo.Expression(expr=-shape.step_hours * earned_per_h)
        if self._has_buffer:
            self._build_buffer(block, shape)

    def _build_buffer(self, block: Any, shape: Shape) -> None:
        steps = shape.steps
        hours = shape.step_hours
        block.initial = parameter()
        block.size = parameter(steps)
        block.demand = parameter(steps)
        block.gain = parameter(steps)  # the efficiency
        may_fail = bool(self.shed_cost) or shape.soft_constraints
        block.unmet = pyo.Var(steps, bounds=lambda b, t: (0, b.demand[t] if may_fail else 0))
        block.level = pyo.Var(steps, bounds=lambda b, t: (0, b.size[t]))
        before = [self._retention(hours) * level for level in (block.initial, *block.level.values())]

        def balance(b: Any, t: int) -> Any:
            return b.level[t] == before[t] + hours * (b.gain[t] * b.drawn[t] - b.demand[t] + b.unmet[t])

        block.balance = pyo.Constraint(steps, rule=balance, doc="its demand")
        declare(block, level=block.level, balance=block.balance)
        if not self.shed_cost:
            # Delivery fails only when it must, and so as late as it can. A plan should do the same.
            unmet_mwh = [hours * mw for mw in block.unmet.values()]
            soft_constraint(block, "load_shed", unmet_mwh, falling_weights(steps))
        block.cost.expr += self.shed_cost * hours * sum(block.unmet.values())
        block.end_value = pyo.Expression(expr=value_stock(block, block.level[steps[-1]]))

    def parameters(self, state: State, window: Window) -> dict[str, ArrayLike]:
        inputs = window.inputs
        values: dict[str, ArrayLike] = {"most": inputs["most_mw"], "unit_value": inputs["value"]}
        if self._has_buffer:
            values["initial"] = state["level_mwh"]
            values["size"] = inputs["size_mwh"]
            values["demand"] = inputs["demand_mw"]
            values["gain"] = inputs["efficiency"]
        return values

    def terminal_stock(self, state: State, window: Window) -> DemandBuffer | None:
        if not self._has_buffer:
            return None
        return DemandBuffer(
            size_mwh=float(window.inputs["size_mwh"][-1]),
            demand_mw=window.inputs["demand_mw"],
            hourly_retention=self._retention(1.0),
            shed_cost=self.shed_cost,
            due_in_hours=self._hours_until_due(window.span),
            later_flows=partial(self._flows_after, window.span),
        )

    def _hours_until_due(self, span: Span) -> int | None:
        """The hours from a span's end until `energy_mwh` is next due, or None if it has no deadlines left."""
        calendar = span.calendar
        if not self.energy_mwh or span.stop == calendar.steps:
            return None
        is_due = _timetable(calendar, self.window, self.per).is_due
        return int(is_due[span.stop :].argmax()) // calendar.steps_per_hour + 1

    def _flows_after(self, span: Span, future: LongTermScenarios, hours: int) -> BufferFlows:
        """What can fill and what drains its buffer in the hours after a span."""
        calendar = span.calendar
        paths = {key: future.paths(quantity, hours) for key, quantity in self.every_quantity().items()}
        first_steps = np.minimum(span.stop + np.arange(hours) * calendar.steps_per_hour, calendar.steps - 1)
        inputs = self._with_limits(paths, calendar, first_steps)
        return BufferFlows(inputs["most_mw"], inputs["efficiency"], inputs["value"], inputs["demand_mw"])

    def setpoints(self, solved: SolvedValues, window: Window) -> Setpoints:
        setpoints = {"power_mw": solved("power")}
        if self._has_buffer:
            setpoints["unmet_mw"] = solved("unmet")
        return setpoints

    def rule(self, state: State, window: Window) -> Setpoints:
        """Serves each demand from the cheapest steps before it. Without a buffer, it runs below its value.

        It looks past the window to the next deadline, or for a day, and expects the same prices again.
        """
        if not self._has_buffer:
            return {"power_mw": -window.inputs["most_mw"] * (window.buy_price < window.inputs["value"])}
        span = window.span
        hours = window.step_hours
        inputs = self._inputs_to_serve(window)
        later_steps = len(inputs["most_mw"]) - span.steps
        last_day_price = window.buy_price[-span.calendar.steps_in(24) :]
        price = np.append(window.buy_price, np.resize(last_day_price, later_steps))
        filled_mwh = cheapest_filling_mwh(
            level_mwh=state["level_mwh"],
            demand_mwh=inputs["demand_mw"] * hours,
            most_mwh=inputs["most_mw"] * inputs["efficiency"] * hours,
            size_mwh=inputs["size_mwh"],
            cost=(price - inputs["value"]) / inputs["efficiency"],
            retention=self._retention(hours),
        )
        return {"power_mw": -(filled_mwh / inputs["efficiency"] / hours)[: span.steps]}

    def _inputs_to_serve(self, window: Window) -> Mapping[str, Array]:
        """Its inputs over a window, and over the later steps whose demand the window must prepare for."""
        span = window.span
        calendar = span.calendar
        future = window.terminal.future
        later_steps = self.steps_to_deadline(span) if self.energy_mwh else calendar.steps_in(24)
        later_steps = min(later_steps, calendar.steps - span.stop)
        if not later_steps:
            return window.inputs
        if future:
            values = {key: future.values(one, later_steps) for key, one in self.every_quantity().items()}
            later = self._with_limits(values, calendar, np.arange(span.stop, span.stop + later_steps))
        else:  # with no outlook, only a full buffer is safe: one more step asks for all of it
            later = {key: values[-1:] for key, values in window.inputs.items()}
            later["most_mw"] = np.zeros(1)
            later["demand_mw"] = later["size_mwh"] / window.step_hours
        return {key: np.append(window.inputs[key], values) for key, values in later.items()}

    def step(self, state: State, step: Step) -> Outcome:
        """Draws as planned, but always what this step's demand needs. With no plan it fills its buffer."""
        if not self._has_buffer:
            return self._step_without_buffer(state, step)
        inputs = step.inputs
        hours = step.hours
        efficiency = inputs["efficiency"]

        lack_mw, waived_mw, low_mw, high_mw = self._draw_limits(state, step)
        wanted_mw = -step.setpoint.get("power_mw", -high_mw)
        planned_mw = clip(wanted_mw, low_mw, high_mw)
        drawn_mw = clip(planned_mw - step.relief_mw, 0.0 if step.must_shed else low_mw, high_mw)

        # Demand that is waived leaves its share in the buffer, as far as there is room.
        short_mw = lack_mw - efficiency * drawn_mw
        filling_mw = inputs["size_mwh"] / hours
        unmet_mwh = max(clip(waived_mw, short_mw, short_mw + filling_mw), 0.0) * hours
        level_mwh = clip((efficiency * drawn_mw - lack_mw) * hours + unmet_mwh, 0.0, inputs["size_mwh"])

        cash = {"value": inputs["value"] * drawn_mw * hours}
        if self.shed_cost:
            cash["shed"] = -self.shed_cost * unmet_mwh
        columns = {"demand_mw": drawn_mw, "level_mwh": level_mwh, "unmet_mwh": unmet_mwh}
        clipped = wanted_mw < -TOLERANCE
        return Outcome(-drawn_mw, {"level_mwh": level_mwh}, cash, columns, clipped, {"load_shed": unmet_mwh})

    def _draw_limits(self, state: State, step: Step) -> "_DrawLimits":
        """It draws at least what serves this step's demand, and at most what fills the buffer."""
        inputs = step.inputs
        hours = step.hours
        lack_mw = inputs["demand_mw"] - state["level_mwh"] * self._retention(hours) / hours
        waived_mw = 0.0
        if self.shed_cost:
            waived_mw = clip(step.setpoint.get("unmet_mw", 0.0), 0.0, inputs["demand_mw"])
        high_mw = clip((lack_mw + inputs["size_mwh"] / hours) / inputs["efficiency"], 0.0, inputs["most_mw"])
        low_mw = clip((lack_mw - waived_mw) / inputs["efficiency"], 0.0, high_mw)
        return _DrawLimits(lack_mw, waived_mw, low_mw, high_mw)

    def _step_without_buffer(self, state: State, step: Step) -> Outcome:
        most_mw = step.inputs["most_mw"]
        wanted_mw = -step.setpoint.get("power_mw", 0.0)
        drawn_mw = clip(clip(wanted_mw, 0.0, most_mw) - step.relief_mw, 0.0, most_mw)
        cash = {"value": step.inputs["value"] * drawn_mw * step.hours}
        return Outcome(-drawn_mw, state, cash, {"demand_mw": drawn_mw}, clipped=wanted_mw < -TOLERANCE)

    def feedback_range(self, state: State, step: Step, outcome: Outcome) -> list[Flexibility]:
        inputs = step.inputs
        if not self._has_buffer:
            return [Flexibility(outcome.power_mw, [Tranche(-inputs["most_mw"], 0.0, inputs["value"])])]
        limits = self._draw_limits(state, step)
        tranche = Tranche(-limits.high_mw, -limits.low_mw, inputs["value"], inputs["efficiency"])
        return [Flexibility(outcome.power_mw, [tranche], "level_mwh")]

    def feedback_stocks(
        self, state: State, inputs: Mapping[str, Array], setpoints: Setpoints, hours: float
    ) -> list[Stock]:
        if not self._has_buffer:
            return []
        stock = Stock(
            key="level_mwh",
            high=inputs["size_mwh"],
            tranches=[Tranche(-inputs["most_mw"], 0.0, inputs["value"], inputs["efficiency"])],
            inflow=-inputs["demand_mw"],
            retention=self._retention(hours),
            shortfall_price=self.shed_cost or np.inf,
            variable="level",
            terminal="",
        )
        return [stock]

    def steps_to_deadline(self, span: Span) -> int:
        if not self.energy_mwh or span.stop == span.calendar.steps:
            return 0
        return int(_timetable(span.calendar, self.window, self.per).is_due[span.stop :].argmax()) + 1

    def reserve_room(self, state: State, step: Step, outcome: Outcome) -> list[Headroom]:
        inputs = step.inputs
        drawn_mw = -outcome.power_mw
        if not self._has_buffer:
            return [Headroom(drawn_mw, inputs["most_mw"] - drawn_mw)]
        level_mwh = outcome.state["level_mwh"]
        return [_headroom(drawn_mw, inputs["most_mw"], level_mwh, inputs["size_mwh"], inputs["efficiency"])]

    def planned_reserve_room(self, block: Any, shape: Shape, t: int) -> list[Headroom]:
        if not self._has_buffer:
            return [Headroom(block.drawn[t], block.most[t] - block.drawn[t])]
        return [_headroom(block.drawn[t], block.most[t], block.level[t], block.size[t], block.gain[t])]


def _headroom(drawn_mw: Any, most_mw: Any, level_mwh: Any, size_mwh: Any, efficiency: Any) -> Headroom:
    """The headroom with a buffer. An activation shows in the level at the step's end, so only that counts."""
    drawn_per_stored = 1 / efficiency
    return Headroom(
        up_mw=drawn_mw,
        down_mw=most_mw - drawn_mw,
        up_mwh=(_UNLIMITED_MWH, level_mwh * drawn_per_stored),
        down_mwh=(_UNLIMITED_MWH, (size_mwh - level_mwh) * drawn_per_stored),
    )


class _DrawLimits(NamedTuple):
    """What a step asks of demand with a buffer."""

    lack_mw: float  # of this step's demand, what the buffer cannot give
    waived_mw: float  # what the plan chooses to leave unmet
    low_mw: float  # the least that it draws
    high_mw: float  # the most


class _Timetable(NamedTuple):
    """When energy may be taken and when it is due, for each step of a calendar. A period is a day or week."""

    is_open: Array  # 1 within the time window
    is_due: Array  # 1 in the last open step of each period
    share_owed: Array  # of `energy_mwh`, by the period's deadline; 0 once that has passed


@lru_cache(maxsize=16)
def _timetable(calendar: Calendar, window: tuple[time, time], per: str) -> _Timetable:
    """Lays a daily time window on a calendar, for energy that is due `per` day or week."""
    opens_s, closes_s = map(seconds_of, window)
    length_s = (closes_s - opens_s) % DAY_S or DAY_S  # equal times mean the whole day
    clock_s = 60 * calendar.clock_minutes
    is_open = (clock_s - opens_s) % DAY_S < length_s
    is_open[: calendar.first_step] = False

    # A time window that runs past midnight belongs to the day on which it opened.
    # Days are numbered from a Monday before the calendar, so that weeks start on Mondays.
    opening_day = calendar.step_days - (clock_s < opens_s)
    days_since_monday = opening_day + calendar.date(0).weekday() + 7
    days_per_period = 7 if per == "week" else 1
    period = days_since_monday // days_per_period

    open_steps = np.flatnonzero(is_open)
    open_periods = period[open_steps]
    is_last_of_period = np.diff(open_periods, append=-1) != 0
    is_due = np.zeros(calendar.steps)
    is_due[open_steps[is_last_of_period]] = 1.0

    # The simulation may begin or end within a period, which then owes only its simulated share.
    share_by_period = np.zeros(period.max() + 1)
    share_by_period[open_periods] = 1.0
    if open_steps.size:
        for edge_period in (open_periods[0], open_periods[-1]):
            simulated_s = (open_periods == edge_period).sum() * calendar.step_s
            share_by_period[edge_period] = _simulated_share(simulated_s, length_s, days_per_period)

    deadlines_passed = np.cumsum(is_due) - is_due
    deadlines_by_period_end = np.searchsorted(open_periods[is_last_of_period], period, "right")
    is_before_deadline = deadlines_passed < deadlines_by_period_end
    return _Timetable(is_open.astype(np.float64), is_due, share_by_period[period] * is_before_deadline)


def _simulated_share(simulated_s: float, daily_s: int, days: int) -> float:
    """The share of a period's open time that is simulated.

    A time window of over half a day may lose an hour to the spring clock change, and still counts as whole.
    """
    whole_s = daily_s * days
    may_lose_an_hour = daily_s > DAY_S / 2
    least_whole_s = whole_s - _HOUR_S if may_lose_an_hour else whole_s
    return 1.0 if simulated_s >= least_whole_s else simulated_s / whole_s
