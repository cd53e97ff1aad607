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
from vppsim.studies.run_figures import figures_of


@dataclass(frozen=True)
class Case:
    """One run, as its difference from the study's scenario."""

    values: Mapping[str, Any]  # dotted keys, set in this order
    is_optimum: bool = False
    controller: bytes | None = None  # a user's object, pickled so that each run has a copy of its own


@dataclass(frozen=True)
class RunTask:
    """Does one run, on any forecasts that were made for it, and returns its `RunFigures` as JSON."""

    case: Case
    client_version: str  # of vppsim

    def __call__(self, study_scenario: Scenario, shared_forecasts: Sequence[bytes]) -> str:
        own_version = versions()["vppsim"]
        if own_version != self.client_version:
            raise RunError(
                f"The worker has vppsim {own_version}, and the client {self.client_version}. "
                "Install the same."
            )
        scenario = varied(study_scenario, self.case.values)
        controller = pickle.loads(self.case.controller) if self.case.controller else None
        job = optimum_job(scenario) if self.case.is_optimum else run_job(scenario, controller)
        for exported in shared_forecasts:
            job.forecasts.preload(pickle.loads(exported))
        return figures_of(job.scenario, execute(job)).model_dump_json()


@dataclass(frozen=True)
class ForecastTask:
    """Forecasts one series at each day's gate, and returns the forecasts pickled, for runs to share."""

    values: Mapping[str, Any]  # the dotted keys of any run that needs them
    series: str
    days_back: int  # before the period, from which runs learn the forecast's errors

    def __call__(self, study_scenario: Scenario, _: Sequence[bytes]) -> bytes:
        scenario = varied(study_scenario, self.values)
        calendar = scenario.inputs.calendar
        provider = make_forecast_provider(scenario)
        feed = Feed(calendar, scenario.inputs.series)
        lookahead_steps = calendar.steps_in(scenario.settings.controller.lookahead_hours)
        first_day = max(calendar.first_day - self.days_back, 1)
        with one_thread():
            for day in range(first_day, calendar.last_day + 1):
                start, day_stop = calendar.span(day)
                stop = min(day_stop + lookahead_steps, calendar.steps)
                provider.point(feed.at_gate(day), self.series, start, stop)
        return pickle.dumps(provider.export())
