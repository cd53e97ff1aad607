"""The points of a sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from math import prod
from typing import Any

import pandas as pd

from scenarios.document import split_key
from scenarios.paths import paths_from_here
from sim.basics.errors import InputError
from vppsim.studies.batch import refuse_too_many
from vppsim.studies.bootstrap import Total
from vppsim.studies.keys import Values, plain, shown

Grid = dict[str, list[Any]]


@dataclass
class Point:
    """One setting of the varied keys. Its totals are means over the seeds that ran."""

    place: dict[str, int]  # by key, the index of its value; a key left out is as the scenario has it
    values: Values
    profit: Total | None = None
    mae: dict[str, Total] = field(default_factory=dict)

    def label(self, without: str = "") -> str:
        return ", ".join(f"{key}={shown(value)}" for key, value in self.values.items() if key != without)


def read_grid(vary: Mapping[str, Iterable[Any]]) -> Grid:
    grid: Grid = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary needs a list of values for {key}, such as [{values!r}].")
        if isinstance(values, range | pd.Index):
            refuse_too_many(len(values))
        grid[key] = [paths_from_here(plain(value), key) for value in values]
        if not grid[key]:
            raise InputError(f"vary has no values for {key}. Give at least one.")
        if split_key(key)[0] in ("variants", "sizing"):
            raise InputError(f"{key} has no bearing on a run, so a sweep cannot vary it.")
    return grid


def count_points(grid: Grid, separately: bool) -> int:
    return (sum if separately and grid else prod)(len(values) for values in grid.values())


def make_points(grid: Grid, separately: bool) -> list[Point]:
    if separately and grid:
        places = [{key: index} for key, values in grid.items() for index in range(len(values))]
    else:
        indexes = product(*(range(len(values)) for values in grid.values()))
        places = [dict(zip(grid, one, strict=True)) for one in indexes]
    return [Point(place, {key: grid[key][index] for key, index in place.items()}) for place in places]
