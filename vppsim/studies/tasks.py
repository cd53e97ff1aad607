"""What a worker does: one run, or one series' forecasts for many runs."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sim.basics.errors import RunError
from sim.time.series import Feed
from vppsim.jobs.assembly import make_forecast_provider
from vppsim.jobs.running import execute, optimum_job, run_job
from vppsim.jobs.threads import one_thread
from vppsim.scenario import Scenario, varied
from vppsim.studies.fingerprint import versions
from vppsim.studies.run_figures import measure


@dataclass(frozen=True)
class Case:
    """One run, as its difference from the study's scenario."""

    values: Mapping[str, Any]  # dotted keys, set in this order
    is_optimum: bool = False
    controller: bytes | None = None  # a user's object, pickled so that each run has a copy of its own


@dataclass(frozen=True)
class RunTask:
    case: Case
    vppsim: str  # the client's version

    def __call__(self, base: Scenario, forecasts: Sequence[bytes]) -> str:
        """The outcome, as JSON."""
        if (own := versions()["vppsim"]) != self.vppsim:
            raise RunError(f"The worker has vppsim {own}, and the client {self.vppsim}. Install the same.")
        scenario = varied(base, self.case.values)
        controller = pickle.loads(self.case.controller) if self.case.controller else None
        job = optimum_job(scenario) if self.case.is_optimum else run_job(scenario, controller)
        for exported in forecasts:
            job.forecasts.preload(pickle.loads(exported))
        return measure(job.scenario, execute(job)).model_dump_json()


@dataclass(frozen=True)
class ForecastTask:
    values: Mapping[str, Any]  # of any run that needs it
    series: str
    days_back: int

    def __call__(self, base: Scenario, _: Sequence[bytes]) -> bytes:
        scenario = varied(base, self.values)
        calendar, outlook = scenario.inputs.calendar, make_forecast_provider(scenario)
        feed = Feed(calendar, scenario.inputs.series)
        ahead = calendar.steps_in(scenario.settings.controller.lookahead_hours)
        with one_thread():
            for day in range(max(calendar.first_day - self.days_back, 1), calendar.last_day + 1):
                start, stop = calendar.span(day)
                outlook.point(feed.at_gate(day), self.series, start, min(stop + ahead, calendar.steps))
        return pickle.dumps(outlook.export())
