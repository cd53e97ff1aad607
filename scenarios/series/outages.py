"""Seeded failures and repairs."""

import hashlib
from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from scenarios.series.derived import DerivedSeries
from scenarios.series.synthetic import HISTORY_DAYS
from scenarios.series.weather import HOURS_BEFORE_1970, YEAR_HOURS
from sim.basics.arrays import Array
from sim.time.calendar import Calendar
from sim.time.known import Known

_SPELLS_A_DRAW = 4096
_LONGEST_UP_HOURS = 1e18  # stands for never failing


class Outages(DerivedSeries):
    """An availability with random forced outages, as a two-state Markov chain.

    Spells up and down take turns. Each lasts whole hours, and is as likely to end in any of them.
    """

    kind: str = Field("outages", description="How the series is computed.")
    failures_per_year: float = Field(ge=0, description="Mean number of outages that begin in a year.")
    repair_hours: float = Field(ge=1, le=8760, description="Mean length of an outage.")
    remaining: float = Field(0.0, ge=0, le=1, description="The value during an outage; otherwise it is 1.")

    default_known: ClassVar[Known | None] = "measured"

    @model_validator(mode="after")
    def _fits_in_a_year(self) -> Self:
        if self.failures_per_year * (self.repair_hours + 1) > YEAR_HOURS:
            raise ValueError(
                f"{self.failures_per_year:g} outages of {self.repair_hours:g} h, with an hour between them, "
                "do not fit in a year. Lower failures_per_year or repair_hours"
            )
        return self

    def wanted_history_days(self) -> int:
        return HISTORY_DAYS

    def seed_for(self, name: str, seed: int) -> int:
        return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest())

    def compute(self, calendar: Calendar, inputs: Mapping[str, Array], seed: int) -> Array:
        starts_s = calendar.origin_s + np.arange(calendar.steps) * calendar.step_s
        hours = (starts_s - calendar.clock_minutes % 60 * 60) // 3600 + HOURS_BEFORE_1970
        cycle_hours = YEAR_HOURS / max(self.failures_per_year, YEAR_HOURS / _LONGEST_UP_HOURS)
        up_hours = max(cycle_hours - self.repair_hours, 1)
        chances = 1 / np.array([up_hours, self.repair_hours])  # of a failure and of a repair, in each hour
        # The spells are drawn from 1850 on, so that the simulated period plays no part.
        random = np.random.default_rng(seed)
        ends = [np.zeros(1)]
        while ends[-1][-1] <= hours[-1]:
            spells = random.geometric(chances, (_SPELLS_A_DRAW, 2))
            ends.append(ends[-1][-1] + spells.cumsum(dtype=float))
        is_down = np.concatenate(ends[1:]).searchsorted(hours, side="right") % 2
        return np.where(is_down, self.remaining, 1.0)
