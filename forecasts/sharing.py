"""What is kept of forecasts so that other runs and processes on the same data can use them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from forecasts.methods.track import GateForecast, Recipe
from forecasts.uncertainty.ensemble import Ensemble
from sim.time.series import View


class Order(NamedTuple):
    """Scenarios that were wanted at a day-ahead gate, and so are likely to be wanted at the later ones."""

    names: tuple[str, ...]
    scenarios: int | None
    later_steps: int  # after the delivery day

    @classmethod
    def of(cls, view: View, names: Sequence[str], start: int, stop: int, count: int | None) -> "Order | None":
        first, end = view.calendar.span(view.day)
        is_gate = view.moment_s == view.gate_s and view.anchor == view.calendar.gate_closure
        return cls(tuple(names), count, stop - end) if is_gate and start == first and stop >= end else None


@dataclass(frozen=True)
class Shared:
    """Undistorted gate forecasts, by day under a key that says how they were made.

    So those of other settings are never used. `scenarios` are by day and order, and for one run alone.
    """

    forecasts: dict[str, dict[int, GateForecast]] = field(default_factory=dict)
    scenarios: dict[tuple[int, Order], Ensemble] = field(default_factory=dict)

    def under(self, key: str) -> dict[int, GateForecast]:
        return self.forecasts.setdefault(key, {})

    def take_in(self, other: "Shared") -> None:
        for key, days in other.forecasts.items():
            self.under(key).update(days)
        if other.scenarios:
            self.scenarios.clear()
            self.scenarios.update(other.scenarios)


def key_of(recipe: Recipe, view: View) -> str:
    calendar, settings = view.calendar, recipe.settings
    grid = (
        calendar.origin_s,
        calendar.steps,
        calendar.step_s,
        calendar.timezone,
        calendar.gate_closure,
        view.anchor,
    )
    known = [view.known(name) for name in (recipe.name, *settings.inputs())]
    method = settings.model_dump(exclude={"error"})
    return repr((recipe.name, method, recipe.target, float(recipe.horizon_hours), grid, known))
