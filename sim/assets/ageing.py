"""A store's cycles and its fading capacity. A cycle is the usable capacity when new, discharged."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pydantic import Field

from sim.basics.arrays import Array
from sim.basics.settings import Settings
from sim.parts import stocks
from sim.parts.blocks import parameter
from sim.parts.component import State, Values
from sim.time.window import LongTermScenarios, Shape, Span, Window

YEAR_DAYS = 365


class Ageing(Settings):
    """health = (1 − fade_per_year)^years · (1 − fade_per_cycle · cycles), a share of the usable capacity."""

    cycles_per_day: float | None = Field(None, gt=0, description="Most cycles in a local day.")
    cycles_per_year: float | None = Field(
        None, gt=0, description="Most cycles in each 365 days from the start; a shorter rest gets its share."
    )
    fade_per_year: float = Field(
        0.0, ge=0, lt=1, description="Share of the usable capacity that a year takes."
    )
    fade_per_cycle: float = Field(0.0, ge=0, le=0.1, description="Share of it that a cycle takes.")

    @cached_property
    def usable_mwh(self) -> float:
        raise NotImplementedError

    @cached_property
    def ages(self) -> bool:
        return bool(
            self.usable_mwh
            and (self.cycles_per_day or self.cycles_per_year or self.fade_per_year or self.fade_per_cycle)
        )

    def unfaded(self, hours: Any) -> Any:
        return (1 - self.fade_per_year) ** (hours / (24 * YEAR_DAYS))

    def health(self, cycles: Any, unfaded: Any) -> Any:
        return unfaded * (1 - self.fade_per_cycle * cycles)

    def initial_age(self) -> State:
        """Cycles in all, in this day and in this year."""
        return dict.fromkeys(("cycles", "day_cycles", "year_cycles"), 0.0) if self.ages else {}

    def age_inputs(self, span: Span) -> dict[str, Array]:
        if not self.ages:
            return {}
        calendar, steps = span.calendar, np.arange(span.start, span.stop)
        days = calendar.step_days[steps] - calendar.first_day
        new_day = calendar.day_starts[calendar.step_days[steps]] == steps
        year_days = np.minimum(len(calendar.days) - days // YEAR_DAYS * YEAR_DAYS, YEAR_DAYS)
        return {
            "unfaded": self.unfaded((steps + 1 - calendar.first_step) * calendar.step_hours),
            "new_day": 1.0 * new_day,
            "new_year": 1.0 * (new_day & (days % YEAR_DAYS == 0)),
            "year_cycles": (self.cycles_per_year or 0.0) * year_days / YEAR_DAYS,
            "days_left": 1.0 * (year_days - days % YEAR_DAYS - 1),
        }

    def _cycles_left(self, state: State, inputs: Values) -> tuple[float, float]:
        """In this day and this year, before a step."""
        day = (self.cycles_per_day or np.inf) - state["day_cycles"] * (1 - inputs["new_day"])
        year = (inputs["year_cycles"] or np.inf) - state["year_cycles"] * (1 - inputs["new_year"])
        return max(day, 0.0), max(year, 0.0)

    def aged_limits(self, state: State, inputs: Values) -> tuple[float, float]:
        """The usable capacity in a step, and the most that it may release."""
        usable_mwh = self.usable_mwh * self.health(state["cycles"], inputs["unfaded"])
        return usable_mwh, self.usable_mwh * min(self._cycles_left(state, inputs))

    def aged(self, state: State, inputs: Values, released_mwh: float) -> State:
        cycles = released_mwh / self.usable_mwh
        return {
            "cycles": state["cycles"] + cycles,
            "day_cycles": state["day_cycles"] * (1 - inputs["new_day"]) + cycles,
            "year_cycles": state["year_cycles"] * (1 - inputs["new_year"]) + cycles,
        }

    def build_ageing(self, block: Any, shape: Shape, released: list[Any]) -> Any:
        """Adds `usable`, the capacity at each step's start and end. Returns the worth of the cycles left."""
        steps, days = shape.steps, range(len(shape.days))
        block.usable = [[self.usable_mwh] * 2] * len(steps)
        if not self.ages:
            return 0.0
        if self.fade_per_year or self.fade_per_cycle:
            block.unfaded, block.cycled_before, block.cycled = parameter(steps), parameter(), pyo.Var(steps)
            block.cycling = pyo.Constraint(
                steps,
                rule=lambda b, t: b.cycled[t] == (b.cycled[t - 1] if t else b.cycled_before) + released[t],
            )
            cycled = [block.cycled_before, *block.cycled.values()]
            block.usable = [
                [
                    block.unfaded[t] * (self.usable_mwh - self.fade_per_cycle * mwh)
                    for mwh in cycled[t : t + 2]
                ]
                for t in steps
            ]
            block.faded = pyo.Constraint(steps, rule=lambda b, t: b.level[t] <= b.usable[t][1], doc="fade")
        daily = [sum(released[t] for t in day) for day in shape.days]
        if self.cycles_per_day:
            block.day_mwh = parameter(days)
            block.daily = pyo.Constraint(
                days, rule=lambda b, d: daily[d] <= b.day_mwh[d], doc="cycles_per_day"
            )
        if not self.cycles_per_year:
            return 0.0
        year = block.year = pyo.Block(concrete=True)
        year.label = "cycles_per_year"
        year.fresh, year.carries, year.left = (
            parameter(days),
            parameter(days),
            pyo.Var(days, bounds=(0, None)),
        )
        year.spent = pyo.Constraint(
            days,
            rule=lambda b, d: b.left[d] == b.fresh[d] + (b.carries[d] * b.left[d - 1] if d else 0) - daily[d],
            doc="cycles_per_year",
        )
        return stocks.value_stock(year, year.left[days[-1]])

    def age_parameters(
        self, state: State, window: Window, uses: Callable[[LongTermScenarios, int], stocks.Use]
    ) -> tuple[dict[str, ArrayLike], float]:
        """The parameters of `build_ageing`, and what a released MWh costs in cycles."""
        values: dict[str, ArrayLike] = {}
        if not self.ages:
            return values, 0.0
        inputs, usable_mwh, firsts = window.inputs, self.usable_mwh, [day.start for day in window.span.days]
        day_left, year_left = self._cycles_left(state, {key: column[0] for key, column in inputs.items()})
        if self.fade_per_year or self.fade_per_cycle:
            values |= {"unfaded": inputs["unfaded"], "cycled_before": state["cycles"] * usable_mwh}
        if self.cycles_per_day:
            values["day_mwh"] = usable_mwh * np.array([day_left] + [self.cycles_per_day] * (len(firsts) - 1))
        if not self.cycles_per_year:
            return values, 0.0
        fresh_mwh = usable_mwh * np.append(
            year_left, (inputs["new_year"] * inputs["year_cycles"])[firsts[1:]]
        )
        left_mwh, worth = (
            float(fresh_mwh[np.flatnonzero(np.append(1, inputs["new_year"][firsts[1:]]))[-1]]),
            stocks.WORTHLESS,
        )
        if (future := window.terminal.future) and (days := int(inputs["days_left"][-1])):
            size_mwh = usable_mwh * float(inputs["year_cycles"][-1])
            worth = future.remembered(
                (id(self), "cycles"),
                lambda: stocks.stock_worth(
                    [uses(future, days)], 0.0, size_mwh, 12 * days, np.inf, [(size_mwh, 0.0)]
                ),
            )
        priced = stocks.segments(worth, left_mwh, left_mwh - 3 * len(firsts) * usable_mwh)
        values |= {
            f"year.{key}": one
            for key, one in (priced | {"fresh": fresh_mwh, "carries": 1 - inputs["new_year"][firsts]}).items()
        }
        return values, max(float(priced["worth"][-1]), 0.0)
