"""A planner for `check`: it meets at the first gate whatever would stop a run on any day, and stays quick."""

from dataclasses import replace

from controllers.planning.day_model import DayModel, count_cells, refuse_too_large
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.model import Layout
from controllers.planning.planner import Planner
from sim.time.calendar import Calendar
from sim.time.window import Span

_MOST_CELLS_SOLVED = 5_000


class Vetted(BaseException):
    """Ends the gate early: nothing is wrong so far, and the rest would be slow."""


class VettingPlanner(Planner):
    def load(self, layout: Layout, situation: OptimizationInputs) -> DayModel:
        self._vet(layout, situation.span.calendar)
        if count_cells(self.plant, layout) > _MOST_CELLS_SOLVED:
            raise Vetted
        return super().load(layout, situation)

    def _vet(self, layout: Layout, calendar: Calendar) -> None:
        """Sizes the longest window, and builds a small model for each length of day."""

        def over(start: int, stop: int) -> Layout:
            days = Span(calendar, start, min(stop, calendar.steps)).days
            return replace(layout, shape=replace(layout.shape, days=days))

        days = [calendar.span(day) for day in calendar.days]
        ahead = calendar.steps_in(self.settings.lookahead_hours)
        start, stop = max(days, key=lambda day: min(day[1] + ahead, calendar.steps) - day[0])
        refuse_too_large(self.plant, over(start, stop + ahead))
        for day in {stop - start: (start, stop) for start, stop in days}.values():
            DayModel(self.plant, replace(over(*day), scenarios=min(layout.scenarios, 2)), self.solver)
