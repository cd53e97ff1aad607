"""Capacity plans, and the runs that value each. After Liu, Li, Xiang, Zhang and Jiang, equations 38 to 46."""

import calendar
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from fnmatch import fnmatchcase
from itertools import groupby, product
from typing import Any, NamedTuple

from scenarios.document import split_key, with_values
from scenarios.sizing import Mix, Season, Sizing, Year
from sim.basics.errors import InputError, suggest
from vppsim.folder.provenance import resolved_tables
from vppsim.scenario import Scenario, varied
from vppsim.studies.keys import (
    NAMED_TABLES,
    Values,
    flatten,
    is_number,
    join_key,
    refuse_unknown_names,
    set_after,
    value_at,
)

DAYS_A_YEAR = 365
_A_COMMON_YEAR = 2001  # any that is no leap year


@dataclass(frozen=True)
class Candidate:
    """A capacity plan that is yet to be valued: a mix at a growth rate, in one year and under one variant."""

    year: Year
    variant: str
    mix: str
    growth: float | dict[str, float]  # a year, for all technologies or by technology
    capacity: dict[str, float]  # by technology, after that growth
    values: Values  # what its mix and its variant set
    is_baseline: bool = False


@dataclass(frozen=True)
class Stretch:
    """Days that are simulated in one go. Each but those of the margin counts `weight` times in a year."""

    season: str
    first: date
    last: date
    weight: float
    margin_days: int = 0  # before `first`, and after `last`


def _rate(rates: float | Mapping[str, float], name: str) -> float:
    """The growth rate of a technology or a season, from one rate for all or a table by name."""
    return rates.get(name, 0.0) if isinstance(rates, Mapping) else rates


def candidates(sizing: Sizing, year: Year) -> Iterator[Candidate]:
    """A year's plans: every mix at every growth rate, under every variant."""
    mixes = sizing.mixes or {"as written": Mix()}
    variants = sizing.variants or {"": {}}
    for variant, growth, mix in product(variants, year.growth, mixes):
        capacity = {}
        for name, technology in sizing.technologies.items():
            at_year_0 = mixes[mix].capacity.get(name, technology.capacity)
            capacity[name] = at_year_0 * (1 + _rate(growth, name)) ** year.year
        values = set_after(flatten(mixes[mix].set), flatten(variants[variant]))
        yield Candidate(year, variant, mix, growth, capacity, values)


def baseline(sizing: Sizing, plan: Candidate) -> Candidate:
    """The plant without the investment: the same year and variant, and nothing that a mix sets or adds."""
    return Candidate(
        plan.year,
        plan.variant,
        mix="without the investment",
        growth=0.0,
        capacity=sizing.existing,
        values=flatten(sizing.variants.get(plan.variant, {})),
        is_baseline=True,
    )


def rated_mw(scenario: Scenario, values: Values) -> float:
    """The most power that the assets can give, without what depends on a series, such as a load."""
    highest_mw = []
    for asset in varied(scenario, values).settings.assets.values():
        _, high_mw = asset.power_range_mw(defaultdict(float))
        highest_mw.append(high_mw)
    return sum(highest_mw)


def stretches(scenario: Scenario, sizing: Sizing, year: Year) -> list[Stretch]:
    """The days that stand for a year: the typical days, the whole period, or its spells of each season."""
    if sizing.on_typical_days:
        return list(_typical_days(sizing))
    time = scenario.settings.time
    days = [time.start + timedelta(number) for number in range((time.end - time.start).days + 1)]
    is_leap_year = len(days) == DAYS_A_YEAR + 1
    weight = 1.0 if is_leap_year else DAYS_A_YEAR / len(days)

    terms = [(_rate(year.load_growth, name), season.set) for name, season in sizing.seasons.items()]
    seasons_are_alike = all(one == terms[0] for one in terms)
    if seasons_are_alike:
        return [Stretch(next(iter(sizing.seasons), ""), time.start, time.end, weight)]
    return list(_spells_of_seasons(sizing, days, weight))


def _typical_days(sizing: Sizing) -> Iterator[Stretch]:
    for name, season in sizing.seasons.items():
        for day in season.typical_days:
            yield Stretch(name, day, day, _days_in(season) / len(season.typical_days), sizing.margin_days)


def _days_in(season: Season) -> float:
    return season.days or sum(calendar.monthrange(_A_COMMON_YEAR, month)[1] for month in season.months)


def _spells_of_seasons(sizing: Sizing, days: list[date], weight: float) -> Iterator[Stretch]:
    season_by_month = {month: name for name, season in sizing.seasons.items() for month in season.months}
    for day in days:
        if day.month not in season_by_month:
            raise InputError(f"sizing.seasons: month {day.month} is in no season. Add it to one's months.")
    for name, group in groupby(days, lambda one: season_by_month[one.month]):
        spell = list(group)
        yield Stretch(name, spell[0], spell[-1], weight)


def run_values(scenario: Scenario, sizing: Sizing, plan: Candidate, stretch: Stretch) -> Values:
    """The dotted keys that make the scenario into this plan on these days."""
    season = sizing.seasons.get(stretch.season, Season())
    values = set_after(plan.values, flatten(season.set))
    if plan.is_baseline:
        values = _without_parts_of_mixes(scenario, sizing, values)
    refuse_unknown_names(scenario, values)
    margin = timedelta(stretch.margin_days)
    values = set_after(values, {"time.start": stretch.first - margin, "time.end": stretch.last + margin})

    unscaled = varied(scenario, values)
    tables = resolved_tables(unscaled)
    factors = _scale_factors(tables, sizing, plan, stretch.season)
    scaled = {key: _scaled(key, value_at(tables, key), factor) for key, factor in factors.items()}
    return set_after(set_after(values, scaled), _removals(unscaled, scaled, factors))


def _scale_factors(tables: Any, sizing: Sizing, plan: Candidate, season: str) -> dict[str, float]:
    """By dotted key, the factor that the growth of the load and the plan's capacities multiply it by."""
    # A baseline lacks what only a mix adds. The plans' own runs find any mistyped key.
    must_match = not plan.is_baseline
    load_factor = (1 + _rate(plan.year.load_growth, season)) ** plan.year.year
    factors = dict.fromkeys(_matching_keys(tables, sizing.load, "sizing.load", must_match), load_factor)
    for name, technology in sizing.technologies.items():
        factor = plan.capacity[name] / technology.capacity
        where = f"sizing.technologies.{name}"
        for key in _matching_keys(tables, technology.scale, where, must_match):
            factors[key] = factors.get(key, 1.0) * factor
        for key in _matching_keys(tables, technology.scale_inverse, where, must_match):
            factors[key] = factors.get(key, 1.0) / (factor or 1.0)
    return factors


def _without_parts_of_mixes(scenario: Scenario, sizing: Sizing, values: Values) -> Values:
    """Drops what a variant or a season sets in an asset, a contract or a series that only mixes have."""
    own_tables = resolved_tables(scenario)
    added_parts = []
    for mix in sizing.mixes.values():
        for mix_key in flatten(mix.set):
            part = split_key(mix_key)[:2]
            if part[0] in NAMED_TABLES and not value_at(own_tables, join_key(part)):
                added_parts.append(part)
    return {key: value for key, value in values.items() if split_key(key)[:2] not in added_parts}


class _Node(NamedTuple):
    """A table, a list or a value of the scenario, with the parts of its dotted key."""

    path: list[str]
    value: Any

    def children(self) -> list["_Node"]:
        """The entries of a table or the items of a list. A plain value has none."""
        if isinstance(self.value, list | tuple):
            return [_Node([*self.path, str(index)], child) for index, child in enumerate(self.value)]
        if isinstance(self.value, dict):
            return [_Node([*self.path, name], child) for name, child in self.value.items()]
        return []


def _matching_keys(tables: Any, patterns: tuple[str, ...], where: str, must_match: bool) -> list[str]:
    """The dotted keys that match patterns such as `assets.*.capacity_mw`, each once."""
    keys: list[str] = []
    for pattern in patterns:
        matches = [_Node([], tables)]
        for part in split_key(pattern):
            wildcard = part.replace("[", "[[]")  # a bracket stands for itself
            children = [child for node in matches for child in node.children()]
            matches = [child for child in children if fnmatchcase(child.path[-1], wildcard)]
            if must_match and not matches:
                nearest = suggest(part, [child.path[-1] for child in children])
                raise InputError(f"{where}: nothing in the scenario matches '{part}' of {pattern}. {nearest}")
        keys += [join_key(node.path) for node in matches]
    return list(dict.fromkeys(keys))


def _scaled(key: str, value: Any, factor: float) -> Any:
    """A number, or a reference to a series, multiplied by a factor."""
    if is_number(value):
        return value * factor
    if isinstance(value, str):
        return value if factor == 1 else {"series": value, "scale": factor}
    if isinstance(value, dict) and value.keys() == {"series", "scale"}:
        return value | {"scale": value["scale"] * factor}
    raise InputError(
        f"sizing: {key} is no number and no series, so it cannot be scaled. Name a key within it."
    )


def _removals(unscaled: Scenario, scaled: Values, factors: Mapping[str, float]) -> Values:
    """Keys that remove assets that cannot have size 0, such as a thermal unit, and markets that need them."""
    zeroed_keys = [split_key(key) for key, factor in factors.items() if factor == 0]
    zeroed_assets = [parts[1] for parts in zeroed_keys if parts[0] == "assets"]
    removed: list[str] = []
    for name in dict.fromkeys(zeroed_assets):
        table = with_values(unscaled.to_dict(), scaled)["assets"][name]
        try:
            type(unscaled.settings.assets[name]).model_validate(table)
        except ValueError:
            removed.append(name)
    values: Values = {join_key(["assets", asset]): None for asset in removed}
    for name, market in unscaled.settings.named_markets.items():
        changes = market.without_assets(removed, unscaled.settings.assets)
        if changes is None:
            values[join_key([market.table, name])] = None
        else:
            values |= {join_key([market.table, name, key]): value for key, value in changes.items()}
    return values
