"""The points of a sweep: the settings of its varied keys, and what each of them earned."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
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
from vppsim.studies.rows import Row

Axes = dict[str, list[Any]]  # by dotted key, the values to try


@dataclass(frozen=True)
class Point:
    """One setting of the varied keys. A key that it leaves out is as the scenario has it."""

    indexes: dict[str, int]  # by key, the place of its value on that key's axis
    values: Values

    def label(self, without: str = "") -> str:
        """The setting as "a=1, b=2", less the key `without`."""
        return ", ".join(f"{key}={shown(value)}" for key, value in self.values.items() if key != without)


@dataclass(frozen=True)
class PointResult:
    """What came of a point's runs. The totals are means over the seeds that did not fail."""

    point: Point
    profit: Total
    mae: dict[str, Total]  # by series
    rows: list[Row]  # one for each of those seeds


def read_axes(vary: Mapping[str, Iterable[Any]]) -> Axes:
    """Checks the `vary` argument of `sweep`, and turns its values into those that TOML would give."""
    axes: Axes = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary needs a list of values for {key}, such as [{values!r}].")
        if isinstance(values, range | pd.Index):
            refuse_too_many(len(values))  # before a huge range is spelt out
        axes[key] = [paths_from_here(plain(value), key) for value in values]
        if not axes[key]:
            raise InputError(f"vary has no values for {key}. Give at least one.")
        if split_key(key)[0] in ("variants", "sizing"):
            raise InputError(f"{key} has no bearing on a run, so a sweep cannot vary it.")
    return axes


def count_points(axes: Axes, separately: bool) -> int:
    """How many points `make_points` would make."""
    lengths = [len(values) for values in axes.values()]
    return sum(lengths) if separately and axes else prod(lengths)


def make_points(axes: Axes, separately: bool) -> list[Point]:
    """Every combination of the keys' values or, if `separately`, each value of each key by itself."""
    if separately and axes:
        places = [{key: index} for key, values in axes.items() for index in range(len(values))]
    else:
        ranges = [range(len(values)) for values in axes.values()]
        places = [dict(zip(axes, combination, strict=True)) for combination in product(*ranges)]
    points = []
    for indexes in places:
        point_values = {key: axes[key][index] for key, index in indexes.items()}
        points.append(Point(indexes, point_values))
    return points
