"""Capacity plans, and the runs that value each. After Liu, Li, Xiang, Zhang and Jiang, equations 38 to 46."""

import calendar
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from fnmatch import fnmatchcase
from functools import partial
from itertools import groupby, product
from typing import Any

from scenarios.document import split_key, with_values
from scenarios.sizing import Mix, Season, Sizing, Year
from sim.basics.errors import InputError, suggest
from vppsim.folder.provenance import resolved_tables
from vppsim.scenario import Scenario, varied
from vppsim.studies.keys import Values, flatten, join_key, refuse_unknown_names, then, value_at

DAYS_A_YEAR = 365


@dataclass(frozen=True)
class Candidate:
    year: Year
    variant: str
    mix: str
    growth: float | dict[str, float]
    capacity: dict[str, float]  # by technology
    values: Values  # what its mix and its variant set
    is_baseline: bool = False


@dataclass(frozen=True)
class Stretch:
    """Days that are simulated in one go. Each but those of the margin counts `weight` times in a year."""

    season: str
    first: date
    last: date
    weight: float
    margin_days: int = 0


def _rate(rates: float | Mapping[str, float], name: str) -> float:
    return rates.get(name, 0.0) if isinstance(rates, Mapping) else rates


def candidates(sizing: Sizing, year: Year) -> Iterator[Candidate]:
    mixes, variants = sizing.mixes or {"as written": Mix()}, sizing.variants or {"": {}}
    for variant, growth, mix in product(variants, year.growth, mixes):
        capacity = {
            name: mixes[mix].capacity.get(name, one.capacity) * (1 + _rate(growth, name)) ** year.year
            for name, one in sizing.technologies.items()
        }
        values = then(flatten(mixes[mix].set), flatten(variants[variant]))
        yield Candidate(year, variant, mix, growth, capacity, values)


def baseline(sizing: Sizing, plan: Candidate) -> Candidate:
    """The plant without the investment: the same year and variant, and nothing that a mix sets or adds."""
    values = flatten(sizing.variants.get(plan.variant, {}))
    return Candidate(plan.year, plan.variant, "without the investment", 0.0, sizing.existing, values, True)


def rated_mw(scenario: Scenario, values: Values) -> float:
    """The most that the assets can give, without what depends on a series, such as a load."""
    assets = varied(scenario, values).settings.assets.values()
    return sum(asset.power_range_mw(defaultdict(float))[1] for asset in assets)


def stretches(scenario: Scenario, sizing: Sizing, year: Year) -> list[Stretch]:
    if sizing.on_typical_days:
        return [
            Stretch(name, day, day, _days(season) / len(season.typical_days), sizing.margin_days)
            for name, season in sizing.seasons.items()
            for day in season.typical_days
        ]
    time = scenario.settings.time
    days = [time.start + timedelta(number) for number in range((time.end - time.start).days + 1)]
    weight = 1.0 if len(days) == DAYS_A_YEAR + 1 else DAYS_A_YEAR / len(days)
    ways = [(_rate(year.load_growth, name), season.set) for name, season in sizing.seasons.items()]
    if all(way == ways[0] for way in ways):
        return [Stretch(next(iter(sizing.seasons), ""), time.start, time.end, weight)]
    seasons = {month: name for name, season in sizing.seasons.items() for month in season.months}
    if lacking := [day.month for day in days if day.month not in seasons]:
        raise InputError(f"sizing.seasons: month {lacking[0]} is in no season. Add it to one's months.")
    spells = [(name, list(spell)) for name, spell in groupby(days, lambda day: seasons[day.month])]
    return [Stretch(name, spell[0], spell[-1], weight) for name, spell in spells]


def _days(season: Season) -> float:
    return season.days or sum(calendar.monthrange(2001, month)[1] for month in season.months)


def run_values(scenario: Scenario, sizing: Sizing, plan: Candidate, stretch: Stretch) -> Values:
    """The dotted keys that make the scenario into this plan on these days."""
    margin, season = timedelta(stretch.margin_days), sizing.seasons.get(stretch.season, Season())
    values = then(plan.values, flatten(season.set))
    if plan.is_baseline:
        values = _without_parts_of_mixes(scenario, sizing, values)
    refuse_unknown_names(scenario, values)
    values = then(values, {"time.start": stretch.first - margin, "time.end": stretch.last + margin})
    unscaled = varied(scenario, values)
    tables = resolved_tables(unscaled)

    load_factor = (1 + _rate(plan.year.load_growth, stretch.season)) ** plan.year.year
    # A baseline lacks what only a mix adds. The plans' own runs find any mistyped key.
    matching = partial(_matching, tables, required=not plan.is_baseline)
    factors = dict.fromkeys(matching(sizing.load, "sizing.load"), load_factor)
    for name, one in sizing.technologies.items():
        factor, where = plan.capacity[name] / one.capacity, f"sizing.technologies.{name}"
        for key in matching(one.scale, where):
            factors[key] = factors.get(key, 1.0) * factor
        for key in matching(one.scale_inverse, where):
            factors[key] = factors.get(key, 1.0) / (factor or 1.0)
    scaled = {key: _times(key, value_at(tables, key), factor) for key, factor in factors.items()}
    return then(then(values, scaled), _vanished(unscaled, scaled, factors))


def _without_parts_of_mixes(scenario: Scenario, sizing: Sizing, values: Values) -> Values:
    """Drops what a variant or a season sets in an asset, a contract or a series that only mixes have."""
    own = resolved_tables(scenario)
    parts = (split_key(key)[:2] for mix in sizing.mixes.values() for key in flatten(mix.set))
    added = [
        part
        for part in parts
        if part[0] in ("assets", "contracts", "series") and not value_at(own, join_key(part))
    ]
    return {key: value for key, value in values.items() if split_key(key)[:2] not in added}


def _matching(tables: Any, patterns: tuple[str, ...], where: str, required: bool) -> list[str]:
    """Each key once, however many patterns match it."""
    keys: list[str] = []
    for pattern in patterns:
        found: list[tuple[list[str], Any]] = [([], tables)]
        for part in split_key(pattern):
            below = [([*path, name], child) for path, node in found for name, child in _children(node)]
            found = [(path, node) for path, node in below if fnmatchcase(path[-1], part.replace("[", "[[]"))]
            if required and not found:
                nearest = suggest(part, (path[-1] for path, _ in below))
                raise InputError(f"{where}: nothing in the scenario matches '{part}' of {pattern}. {nearest}")
        keys += [join_key(path) for path, _ in found]
    return list(dict.fromkeys(keys))


def _children(node: Any) -> list[tuple[str, Any]]:
    if isinstance(node, list | tuple):
        return [(str(index), child) for index, child in enumerate(node)]
    return list(node.items()) if isinstance(node, dict) else []


def _times(key: str, value: Any, factor: float) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value * factor
    if isinstance(value, str):
        return value if factor == 1 else {"series": value, "scale": factor}
    if isinstance(value, dict) and value.keys() == {"series", "scale"}:
        return value | {"scale": value["scale"] * factor}
    raise InputError(
        f"sizing: {key} is no number and no series, so it cannot be scaled. Name a key within it."
    )


def _vanished(unscaled: Scenario, scaled: Values, factors: Mapping[str, float]) -> Values:
    """Removes assets that cannot have size 0, such as a thermal unit, and reserves that only they gave."""
    zeroed = [split_key(key) for key, factor in factors.items() if factor == 0]
    gone: list[str] = []
    for name in dict.fromkeys(parts[1] for parts in zeroed if parts[0] == "assets"):
        table = with_values(unscaled.to_dict(), scaled)["assets"][name]
        try:
            type(unscaled.settings.assets[name]).model_validate(table)
        except ValueError:
            gone.append(name)
    values: Values = {join_key(["assets", name]): None for name in gone}
    for name, market in unscaled.settings.named_markets.items():
        changes = market.without_assets(gone, unscaled.settings.assets)
        if changes is None:
            values[join_key([market.table, name])] = None
        else:
            values |= {join_key([market.table, name, key]): value for key, value in changes.items()}
    return values
