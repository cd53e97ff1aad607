"""The `[sizing]` table: capacity plans, and how each is valued.

[sizing]
lifetime_years = 25
discount_rate = 0.07
load = ["series.load.scale"]
years = [{ year = 1, growth = [0.09, 0.12], load_growth = { wet = 0.09, dry = 0.10 } }]

[sizing.technologies.pv]
capacity = 100
existing = 60
unit_cost = 700_000
scale = ["assets.pv.capacity_mw", "assets.pv.available_mw"]

[sizing.mixes]
small = { capacity = { pv = 80 } }
large = { capacity = { pv = 240 }, set = { grid.export_mw = 300 } }

[sizing.seasons]
wet = { months = [5, 6, 7, 8, 9], typical_days = [2024-07-10], days = 150 }
dry = { months = [10, 11, 12, 1, 2, 3, 4], typical_days = [2024-01-17], days = 200 }

[sizing.variants]
smooth = { smoothness.max_change = 0.08 }
"""

from collections.abc import Iterable
from datetime import MAXYEAR, MINYEAR, date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from sim.basics.errors import suggest
from sim.basics.limits import MAX_YEARS
from sim.basics.settings import Settings

MAX_LIFETIME_YEARS = 100

Rate = Annotated[float, Field(gt=-1, le=10)]


class Technology(Settings):
    """Something that is invested in. A plan with k times its capacity multiplies its keys by k."""

    capacity: float = Field(gt=0, description="What the scenario's plant has of it as written, in `unit`.")
    unit: str = Field("MW", description="The unit of its capacity.")
    existing: float = Field(0.0, ge=0, description="What is there without the investment, in `unit`.")
    unit_cost: float = Field(ge=0, description="Investment per unit of capacity.")
    fixed_cost: float = Field(0.0, ge=0, description="Cost per unit of capacity and year, such as upkeep.")
    scale: tuple[str, ...] = Field(
        min_length=1,
        description="Dotted keys that grow in step with capacity; `*` matches any text within one part of a "
        "key, and a key may hold a number or a series.",
    )
    scale_inverse: tuple[str, ...] = Field(
        (), description="Dotted keys that are divided instead, such as the `a` of a quadratic cost."
    )


class Mix(Settings):
    """A capacity mix: how much of each technology a plan starts with."""

    capacity: dict[str, Annotated[float, Field(ge=0)]] = Field(
        {}, description="Capacity in year 0, by technology; one left out keeps the scenario's."
    )
    set: dict[str, Any] = Field({}, description="Dotted keys to set for this mix, before any scaling.")


class Year(Settings):
    """A planning year. In year y, capacity is that of year 0 times (1 + growth)^y, and load likewise."""

    year: int = Field(ge=0, le=MAX_YEARS, description="Years after the one that the scenario describes.")
    growth: tuple[Rate | dict[str, Rate], ...] = Field(
        (0.0,),
        min_length=1,
        description="Yearly growth rates of capacity to try, as shares: each a number, or one by technology.",
    )
    load_growth: Rate | dict[str, Rate] = Field(
        0.0, description="Yearly growth of the load, as a share: one number, or one by season."
    )


class Season(Settings):
    """A part of the year, with the typical days that stand for it."""

    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(
        (), description="Its months, 1 to 12, for evaluation on the whole period."
    )
    typical_days: tuple[date, ...] = Field((), description="The days that stand for it, with equal weights.")
    days: float | None = Field(
        None,
        gt=0,
        le=366,
        description="Days a year that its typical days stand for; by default those of its months.",
    )
    set: dict[str, Any] = Field({}, description="Dotted keys to set in this season, before any scaling.")


class Sizing(Settings):
    """The `[sizing]` table: the capacity plans that `vppsim size` runs, and how it ranks them."""

    technologies: dict[str, Technology] = Field(min_length=1, description="What is invested in, by name.")
    mixes: dict[str, Mix] = Field({}, description="Capacity mixes, by name; by default the plant as written.")
    years: tuple[Year, ...] = Field((), description="The planning years; by default year 0 alone.")
    load: tuple[str, ...] = Field(
        (), description="Dotted keys that grow with the load, such as `series.load.scale`."
    )
    seasons: dict[str, Season] = Field({}, description="Seasons, by name.")
    variants: dict[str, dict[str, Any]] = Field(
        {}, description="Conditions under which plans are ranked anew, by name: each a table of keys to set."
    )
    data_years: dict[str, dict[str, Any]] = Field(
        {},
        description="Price or weather years that stand for the lifetime with equal weights: a list of "
        "calendar years, or by name a table of keys to set.",
    )
    evaluation: Literal["typical_days", "period"] | None = Field(
        None,
        description="Whether a plan is run on the seasons' weighted `typical_days` (the default if they have "
        "any) or on the scenario's whole `period`.",
    )
    margin_days: int = Field(
        0, ge=0, le=31, description="Days simulated before and after each typical day, and not counted."
    )
    measure: Literal["added", "whole"] = Field(
        "added",
        description="Whether a plan is credited with the profit `added` to the plant at its `existing` "
        "capacities, or with the `whole` plant's profit against the cost of all capacity.",
    )
    rank_by: Literal["rate_of_return", "npv", "irr"] = Field(
        "rate_of_return", description="The figure that orders the plans."
    )
    lifetime_years: int | None = Field(
        None, ge=1, le=MAX_LIFETIME_YEARS, description="Years that the investment earns; NPV and IRR need it."
    )
    discount_rate: float | None = Field(
        None, gt=-0.5, lt=1, description="Yearly and net of inflation, as a share; NPV needs it."
    )
    fade_per_year: float = Field(
        0.0, ge=0, lt=1, description="Share by which the added profit falls from each year to the next."
    )

    @field_validator("data_years", mode="before")
    @classmethod
    def _spell_out_calendar_years(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given
        tables = {}
        for year in given:
            if type(year) is not int or not MINYEAR <= year <= MAXYEAR:
                raise ValueError(f"{year!r} is no calendar year. Write a list such as [2023, 2024]")
            if str(year) in tables:
                raise ValueError(f"{year} is listed twice")
            tables[str(year)] = {"time.start": date(year, 1, 1), "time.end": date(year, 12, 31)}
        return tables

    @property
    def existing(self) -> dict[str, float]:
        """By technology, the capacity that a plan does not pay for."""
        return {name: one.existing * (self.measure == "added") for name, one in self.technologies.items()}

    @property
    def on_typical_days(self) -> bool:
        """Whether plans are run on the seasons' typical days, rather than on the whole period."""
        if self.evaluation:
            return self.evaluation == "typical_days"
        return any(season.typical_days for season in self.seasons.values())

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        for name, mix in self.mixes.items():
            _refuse_unknown(f"mixes.{name}.capacity", mix.capacity, "technology", self.technologies)
        for year in self.years:
            where = f"year {year.year}"
            if sum(other.year == year.year for other in self.years) > 1:
                raise ValueError(f"{where} is given twice. List all its growth rates in one entry")
            for growth in year.growth:
                if isinstance(growth, dict):
                    _refuse_unknown(f"growth of {where}", growth, "technology", self.technologies)
            if isinstance(year.load_growth, dict):
                _refuse_unknown(f"load_growth of {where}", year.load_growth, "season", self.seasons)
                lacking = [name for name in self.seasons if name not in year.load_growth]
                if lacking:
                    raise ValueError(f"load_growth of {where} has no rate for '{lacking[0]}'. Add it")
            if year.load_growth and not self.load:
                raise ValueError('load_growth needs the keys that grow, such as load = ["series.load.scale"]')
        return self

    @model_validator(mode="after")
    def _has_its_terms(self) -> Self:
        if self.rank_by == "npv" and self.discount_rate is None:
            raise ValueError("ranking by NPV needs a discount_rate, such as 0.07, and lifetime_years")
        if self.lifetime_years is None and (self.discount_rate is not None or self.rank_by == "irr"):
            raise ValueError("NPV and IRR need lifetime_years. Add it")
        return self

    @model_validator(mode="after")
    def _seasons_are_usable(self) -> Self:
        months = [month for season in self.seasons.values() for month in season.months]
        twice = [month for month in months if months.count(month) > 1]
        if twice:
            raise ValueError(f"month {twice[0]} is listed twice. Each month belongs to one season")
        if self.on_typical_days and not self.seasons:
            raise ValueError("evaluation on typical days needs [sizing.seasons] that list them")
        for name, season in self.seasons.items():
            if self.on_typical_days and not (season.typical_days and (season.days or season.months)):
                raise ValueError(f"seasons.{name} needs typical_days, and days or months for their weight")
        return self


def _refuse_unknown(where: str, names: Iterable[str], noun: str, known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{where}: there is no {noun} '{name}'. {suggest(name, known)}")
