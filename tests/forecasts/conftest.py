from dataclasses import dataclass, field
from datetime import date, time, timedelta

import numpy as np
import pytest

from forecasts.provider import ForecastProvider, Target
from forecasts.settings import ForecastSettings, UncertaintySettings
from sim.time.calendar import Calendar
from sim.time.series import Feed, Series

TARGETS = {"price": Target(), "wind": Target(0, 10), "solar": Target(0, 6)}
KNOWN = {"price": "auction", "published": "day_ahead", "tariff": "always"}
KNOWN |= dict.fromkeys(["east", "north", "low", "high"], "day_ahead")


@dataclass
class World:
    """Synthetic series on a calendar. Tests may change `data` before they ask for a view."""

    calendar: Calendar
    data: dict
    known: dict = field(default_factory=KNOWN.copy)
    needs: dict = field(default_factory=dict)

    def feed(self):
        truth = {
            name: Series(values, self.known.get(name, "measured"), self.needs.get(name))
            for name, values in self.data.items()
        }
        return Feed(self.calendar, truth)

    def provider(self, sets=(), hours=24, seed=1, tables=None, custom=None, **forecast):
        settings = {name: ForecastSettings(**one) for name, one in forecast.items()}
        return ForecastProvider(
            settings,
            TARGETS,
            seed=seed,
            horizon_hours=hours,
            truth={name: self.data[name] for name, one in settings.items() if one.sees_future},
            uncertainty=UncertaintySettings(sets=sets),
            tables=tables or {},
            custom=custom or {},
        )

    def window(self, day=None, hours=24):
        start, stop = self.calendar.span(day or self.calendar.first_day)
        return start, min(stop + self.calendar.steps_in(hours), self.calendar.steps)

    @property
    def gate(self):
        return self.feed().at_gate(self.calendar.first_day)

    def errors(self, provider, name):
        """Forecast less outcome over all delivery days."""
        feed, calendar = self.feed(), self.calendar
        made = [provider.point(feed.at_gate(day), name, *calendar.span(day)) for day in calendar.days]
        return np.concatenate(made) - self.data[name][calendar.first_step :]


def wander(rng, hours, memory):
    values = rng.standard_normal(len(np.arange(hours[-1] + 2)))
    for n in range(1, len(values)):
        values[n] = memory * values[n - 1] + (1 - memory**2) ** 0.5 * values[n]
    return np.interp(hours, np.arange(len(values)), values)


@pytest.fixture
def make_world():
    def make(history=70, days=4, step=60, start=date(2024, 6, 3), zone="Europe/Copenhagen", gate=time(12)):
        calendar = Calendar(start, start + timedelta(days=days - 1), zone, step, gate, history)
        rng, hours = np.random.default_rng(7), np.arange(calendar.steps) * calendar.step_hours
        clock = calendar.clock_minutes / 60
        published = np.clip(5 + 2 * wander(rng, hours, 0.97), 0, 10)
        wind = np.clip(published + 0.7 * wander(rng, hours, 0.9), 0, 10)
        sun = np.where((clock > 6) & (clock < 18), np.sin((clock - 6) / 12 * np.pi), 0)
        solar = sun * np.clip(4 + wander(rng, hours, 0.95), 0.5, 6)
        price = 70 + 20 * np.sin((clock - 9) / 24 * 2 * np.pi) - 9 * wind + 3 * wander(rng, hours, 0.8)
        data = {"price": price, "wind": wind, "solar": solar, "published": published, "tariff": clock}
        direction = 3 * wander(rng, hours, 0.97)
        data |= {"east": published * np.sin(direction), "north": published * np.cos(direction)}
        data |= {"low": 0.7 * published, "high": np.minimum(published + 1, 10)}
        return World(calendar, data)

    return make
