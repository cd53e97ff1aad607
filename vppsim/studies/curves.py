"""Profit against one key of a sweep, or against the forecast error that the key brings about."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from scenarios.document import split_key
from sim.basics.arrays import Array
from vppsim.scenario import Scenario
from vppsim.studies.bootstrap import Total, interval
from vppsim.studies.keys import is_number, shown
from vppsim.studies.record import Curve, CurvePoint, Interval
from vppsim.studies.sweep_points import PointResult

# The share by which the MAE must differ along a curve. A slope against less would mean nothing.
_LEAST_MAE_RANGE = 0.02


def profit_curves(scenario: Scenario, keys: Sequence[str], results: Sequence[PointResult]) -> Iterator[Curve]:
    """A curve for each key at each setting of the other keys."""
    for key in keys:
        lines: dict[tuple[int, ...], list[PointResult]] = defaultdict(list)
        for result in results:
            indexes = result.point.indexes
            if key in indexes:
                other_indexes = tuple(index for other, index in indexes.items() if other != key)
                lines[other_indexes].append(result)
        for line in lines.values():
            curve = _curve(scenario, key, line) if len(line) > 1 else None
            if curve:
                yield curve


def _curve(scenario: Scenario, key: str, line: list[PointResult]) -> Curve | None:
    """The curve through points that differ only in `key`. None if there is no number to plot against."""
    series = _series_whose_error_varies(key, line)

    def x_of(result: PointResult) -> float:
        return result.mae[series].value if series else result.point.values[key]

    if not all(is_number(x_of(result)) for result in line):
        return None
    line = sorted(line, key=x_of)
    reference = line[0]
    points = [
        CurvePoint(
            label=shown(one.point.values[key]),
            x=float(x_of(one)),
            profit=_paired_interval(one.profit, reference.profit),
        )
        for one in line
    ]
    unit = ""
    x_label = key
    slope = None
    if series:
        unit = scenario.settings.plant.units(scenario.settings.currency).get(series, "")
        x_label = f"Realized MAE of {series} ({unit or 'its own unit'})"
        slope = value_per_mae([one.mae[series] for one in line], [one.profit for one in line])
    return Curve(
        key=key,
        held=reference.point.label(without=key),
        series=series,
        x_label=x_label,
        unit=unit,
        reference=shown(reference.point.values[key]),
        points=points,
        value_per_mae=slope,
    )


def _series_whose_error_varies(key: str, line: list[PointResult]) -> str | None:
    """The series whose MAE a key under `forecast.NAME` moves. The noise's correlation barely moves it."""
    parts = split_key(key)
    if parts[0] != "forecast" or len(parts) < 2 or parts[-1] == "correlation":
        return None
    series = parts[1]
    if not all(series in result.mae for result in line):
        return None
    maes = [one.mae[series].value for one in line]
    return series if max(maes) - min(maes) > _LEAST_MAE_RANGE * max(maes) else None


def _paired_interval(profit: Total, reference: Total) -> Interval:
    """A profit, with the interval of its difference from the reference laid around it."""
    difference = profit.less(reference)
    if difference["low"] is None or difference["high"] is None:
        return Interval(value=profit.value, low=None, high=None)
    return Interval(
        value=profit.value, low=reference.value + difference["low"], high=reference.value + difference["high"]
    )


def value_per_mae(maes: Sequence[Total], profits: Sequence[Total]) -> Interval:
    """The profit gained by removing a unit of MAE: minus a least-squares slope, fitted on each resample."""
    value = _minus_slope(np.array([one.value for one in maes]), np.array([one.value for one in profits]))
    draws = _minus_slope(np.array([one.draws for one in maes]), np.array([one.draws for one in profits]))
    return interval(float(value), draws, profits[0].days)


def _minus_slope(x: Array, y: Array) -> Array:
    """For each column. It is not finite where x does not vary."""
    x = x - x.mean(axis=0)
    y = y - y.mean(axis=0)
    with np.errstate(all="ignore"):
        return np.asarray(-(x * y).sum(axis=0) / (x * x).sum(axis=0) + 0.0)
