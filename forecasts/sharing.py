"""Undistorted gate forecasts, kept so that other runs and processes on the same data can use them."""

from dataclasses import dataclass, field

from forecasts.methods.track import GateForecast, Recipe
from sim.time.series import View


@dataclass(frozen=True)
class Shared:
    """By a key that says how they were made, and by day. So those of other settings are never used."""

    forecasts: dict[str, dict[int, GateForecast]] = field(default_factory=dict)

    def under(self, key: str) -> dict[int, GateForecast]:
        return self.forecasts.setdefault(key, {})

    def take_in(self, other: "Shared") -> None:
        for key, days in other.forecasts.items():
            self.under(key).update(days)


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
