"""What each series is used as, which decides the units that its file may have."""

from dataclasses import replace

from scenarios.schema import ScenarioSettings
from scenarios.series.conversion import ANY
from scenarios.series.derived import DerivedSeries
from sim.basics.quantity import Measure


def measures_of(name: str, settings: ScenarioSettings, seen: tuple[str, ...] = ()) -> list[Measure]:
    """Its own uses, and those of a series that it is the published forecast of or is a like part of."""
    measures = []
    for use in settings.plant.uses:
        if use.series != name:
            continue
        declared = any(use.key.endswith(f".{key}") for key in use.owner.measures())
        if declared and use.scale == 1:
            measures.append(use.measure)
        elif declared or use.measure.unit:
            measures.append(replace(use.measure, unit=ANY))
    for other, spec in settings.series.items():
        if other in seen:
            continue
        if other in settings.forecast and settings.forecast[other].series == name:
            measures += measures_of(other, settings, (*seen, name))
        elif isinstance(spec, DerivedSeries) and name in spec.alike():
            measures += [replace(one, unit=ANY) for one in measures_of(other, settings, (*seen, name))]
    return list(dict.fromkeys(measures))
