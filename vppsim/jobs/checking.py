"""`check`: everything that can be found wrong with a scenario without running it."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from scenarios.series import Source, describe
from vppsim.jobs.running import run_job
from vppsim.scenario import ScenarioLike, as_scenario


def check(scenario: ScenarioLike) -> pd.DataFrame:
    """Each series' span, gaps, range and warnings. Raises InputError if the scenario cannot run."""
    scenario = as_scenario(scenario)
    run_job(scenario)
    settings, inputs = scenario.settings, scenario.inputs
    calendar, ranges = inputs.calendar, settings.plant.series_ranges()
    starts_s = calendar.origin_s + np.arange(calendar.steps) * calendar.step_s
    targets = {forecast.series: name for name, forecast in settings.forecast.items() if forecast.series}
    rows = []
    for name in settings.series:
        series = inputs.series[name]
        source = inputs.sources.get(name) or Source(
            starts_s, np.full(calendar.steps, calendar.step_s), series.values
        )
        capacity_mw = ranges.get(name, (0.0, np.inf))[1]
        report = describe(
            name,
            source,
            series,
            calendar,
            capacity_mw=capacity_mw if np.isfinite(capacity_mw) else None,
            forecast_of=inputs.series[targets[name]] if name in targets else None,
        )
        rows.append(asdict(report) | {"known": series.known, "unit": report.unit or ""})
    return pd.DataFrame(rows).set_index("name")
