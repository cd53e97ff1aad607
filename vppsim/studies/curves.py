"""Profit against one key of a sweep, or against the forecast error that the key brings about."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.document import split_key
from sim.basics.arrays import Array
from vppsim.scenario import Scenario
from vppsim.studies.bootstrap import Total, interval
from vppsim.studies.grid import Point
from vppsim.studies.keys import shown
from vppsim.studies.record import Curve, CurvePoint, Interval

# A key such as the noise's correlation barely moves the MAE, and a slope against that would mean nothing.
_LEAST_MAE_RANGE = 0.02


def draw_curves(scenario: Scenario, keys: Sequence[str], points: Sequence[Point]) -> Iterator[Curve]:
    """A curve for each key at each setting of the others."""
    for key in keys:
        lines: dict[tuple[int, ...], list[Point]] = defaultdict(list)
        for point in points:
            if key in point.place and point.profit:
                lines[tuple(index for other, index in point.place.items() if other != key)].append(point)
        for line in lines.values():
            if len(line) > 1 and (curve := _curve(scenario, key, line)):
                yield curve


def _curve(scenario: Scenario, key: str, line: list[Point]) -> Curve | None:
    series = _series_in_error(key, line)
    xs = [point.mae[series].value if series else point.values[key] for point in line]
    if not all(isinstance(x, int | float) and not isinstance(x, bool) for x in xs):
        return None
    xs, line = map(list, zip(*sorted(zip(xs, line, strict=True), key=lambda pair: pair[0]), strict=True))
    profits = [point.profit for point in line if point.profit]
    unit = scenario.settings.plant.units(scenario.settings.currency).get(series or "", "")
    return Curve(
        key=key,
        held=line[0].label(without=key),
        series=series,
        x_label=f"Realized MAE of {series} ({unit or 'its own unit'})" if series else key,
        unit=unit,
        reference=shown(line[0].values[key]),
        points=[
            CurvePoint(label=shown(point.values[key]), x=float(x), profit=_about(profit, profits[0]))
            for x, point, profit in zip(xs, line, profits, strict=True)
        ],
        value_per_mae=value_per_mae([point.mae[series] for point in line], profits) if series else None,
    )


def _series_in_error(key: str, line: list[Point]) -> str | None:
    parts = split_key(key)
    if parts[0] != "forecast" or len(parts) < 2 or parts[-1] == "correlation":
        return None
    maes = [point.mae[parts[1]].value for point in line if parts[1] in point.mae]
    moves = len(maes) == len(line) and max(maes) - min(maes) > _LEAST_MAE_RANGE * max(maes)
    return parts[1] if moves else None


def _about(profit: Total, reference: Total) -> Interval:
    difference = profit.less(reference)
    low, high = (
        None if end is None else reference.value + end for end in (difference["low"], difference["high"])
    )
    return Interval(value=profit.value, low=low, high=high)


def value_per_mae(maes: Sequence[Total], profits: Sequence[Total]) -> Interval:
    """Minus the least-squares slope of profit against MAE, fitted anew on each resample."""
    value = _fall(np.array([one.value for one in maes]), np.array([one.value for one in profits]))
    draws = _fall(np.array([one.draws for one in maes]), np.array([one.draws for one in profits]))
    return interval(float(value), draws, profits[0].period[1])


def _fall(x: Array, y: Array) -> Array:
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    with np.errstate(all="ignore"):
        return np.asarray(-(x * y).sum(axis=0) / (x * x).sum(axis=0) + 0.0)
