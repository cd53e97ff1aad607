"""`check`: everything that can be found wrong with a scenario without delivering a day."""

from contextlib import suppress
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from controllers.planning.vetting import Vetted, VettingPlanner
from controllers.policies.optimizing import Optimizing
from scenarios.series import Source, describe
from sim.basics.errors import InputError, RunError
from sim.plant import DAY_AHEAD
from vppsim.jobs.assembly import make_world
from vppsim.jobs.running import one_thread, run_job
from vppsim.scenario import Scenario, ScenarioLike, as_scenario


def check(scenario: ScenarioLike) -> pd.DataFrame:
    """Each series' span, gaps, range and warnings. Raises InputError if the scenario cannot run."""
    scenario = as_scenario(scenario)
    _rehearse(scenario)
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
        rows.append(asdict(report) | {"known": str(series.known), "unit": report.unit or ""})
    return pd.DataFrame(rows).set_index("name")


def _rehearse(scenario: Scenario) -> None:
    """Goes through the first gate as a run would, but with no search for the best plan."""
    job, calendar = run_job(scenario), scenario.inputs.calendar
    settings, controller = scenario.settings, job.controller
    if isinstance(controller, Optimizing):
        hasty = settings.solver.model_copy(update={"node_limit": 1})
        controller = replace(controller, planner=VettingPlanner(settings.plant, settings.controller, hasty))
    world = make_world(scenario, controller, job.outlook)
    # The first gate of each market up to the day-ahead one. No award is needed for those.
    gates = [
        next(settings.plant.gates(name, calendar, calendar.first_day))
        for name in (*settings.reserves, DAY_AHEAD)
        if world.takes_part(name)
    ]
    try:
        with one_thread(), suppress(Vetted):
            for gate in sorted(gates, key=lambda gate: gate.closes_s):
                if gate.closes_s <= gates[-1].closes_s:
                    world.close_gate(gate)
    except RunError as error:
        raise InputError(str(error)) from error
