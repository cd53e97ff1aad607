"""Runs a scenario: `run` and `optimum`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from controllers.solver import SolverSettings
from forecasts.provider import ForecastProvider
from scenarios.files import OBJECT
from sim.basics.errors import InputError, RunError
from sim.clock import Clock, Mark, tick
from sim.decision import Controller
from sim.time.calendar import Calendar
from vppsim.folder import LEDGER, PARTIAL, SUMMARY
from vppsim.folder.disk import locked
from vppsim.folder.provenance import provenance
from vppsim.folder.writer import FolderWriter
from vppsim.jobs.assembly import make_controller, make_forecast_provider, make_world, redispatch_minutes
from vppsim.jobs.ledger_writer import LedgerWriter
from vppsim.jobs.market_totals import out_of_reach
from vppsim.jobs.summary import summarize
from vppsim.result import Run, open_run
from vppsim.scenario import Scenario, ScenarioLike, as_scenario

Progress = Callable[[int, int], None]  # days done, days in all

# Solvers drop their warm start at each checkpoint, written or not, so that a resumed run breaks ties alike.
CHECKPOINT_DAYS = 14


@dataclass(frozen=True)
class Job:
    """A run that is ready to start."""

    scenario: Scenario
    controller: Controller
    outlook: ForecastProvider
    label: str
    solver: str
    extra: Callable[[pd.DataFrame], dict[str, Any]] | None = None  # more for the summary, from the ledger


def run(
    scenario: ScenarioLike,
    *,
    controller: str | Controller | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    jobs: int | None = None,
) -> Run:
    """Simulates the period. `controller` is a kind or your own object. With `out`, it writes a run folder.

    `jobs` is accepted and has no effect: a run uses one core.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}.")
    job = run_job(as_scenario(scenario), controller)
    own = job.controller if job.controller is controller else None
    return replace(execute(job, out, resume, overwrite, progress), source=(job.scenario, own))


def optimum(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Solves the whole period at once with everything known and no imbalance. It sees the future."""
    return execute(optimum_job(as_scenario(scenario)), out, False, overwrite, progress)


def run_job(scenario: Scenario, controller: str | Controller | None = None) -> Job:
    if isinstance(controller, str):
        scenario, controller = scenario.with_values({"controller.kind": controller}), None
    if isinstance(controller, type) or (controller is not None and not hasattr(controller, "decide")):
        raise InputError("controller must be a kind, or an instance that has a method decide(observation).")
    settings, outlook = scenario.settings, make_forecast_provider(scenario)
    kind = settings.controller.kind.removeprefix(f"{OBJECT}:")
    label = kind if controller is None else type(controller).__name__
    policy = make_controller(scenario) if controller is None else controller
    return Job(scenario, policy, outlook, label, settings.solver.name)


def whole_period_solver(scenario: Scenario) -> SolverSettings:
    """A year is too large for GLPK, so HiGHS takes it, unless the scenario names another solver."""
    given = scenario.settings.solver
    name = "highs" if given.name.lower() == "glpk" else given.name
    gap = given.gap if "gap" in given.model_fields_set else 2e-5
    node_limit = given.node_limit if "node_limit" in given.model_fields_set else 2000
    return SolverSettings(name=name, gap=gap, node_limit=node_limit)


def optimum_controller(scenario: Scenario) -> dict[str, Any]:
    """Of the `[controller]` table, only what limits the plant itself bears on the optimum."""
    return {"kind": "perfect", "lookahead_hours": 0, "spill": scenario.settings.controller.spill}


def optimum_job(scenario: Scenario) -> Job:
    from controllers.planning.planner import Planner
    from controllers.policies.optimum import Optimum

    scenario = scenario.with_values({"controller": optimum_controller(scenario)})
    inputs, solver = scenario.inputs, whole_period_solver(scenario)
    best = Optimum(
        Planner(scenario.settings.plant, scenario.settings.controller, solver), inputs.calendar, inputs.series
    )

    def extra(ledger: pd.DataFrame) -> dict[str, Any]:
        plant = scenario.settings.plant
        beyond = {"out_of_reach": out_of_reach(plant, ledger)} if len(plant.markets) > 1 else {}
        return {"profit_bound": best.bound, **beyond}

    return Job(scenario, best, make_forecast_provider(scenario), "optimum", solver.name, extra)


def execute(
    job: Job,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Run:
    if out is None:
        if resume:
            raise InputError("resume needs out, the folder of the run to go on with.")
        return _simulate(job, None, progress)
    writer = FolderWriter(Path(out), provenance(job.scenario, job.label))
    with locked(writer.folder):
        writer.claim(job.scenario, resume, overwrite)
        if (writer.folder / SUMMARY).exists():
            return open_run(out)
        result = replace(_simulate(job, writer, progress), folder=writer.folder)
        writer.finish(result.summary)
    return result


@contextmanager
def one_thread() -> Iterator[None]:
    """Small matrices are faster on one thread, and their sums then round alike on every machine size."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before it can be limited)

    with threadpool_limits(1):
        yield


def has_checkpoints(controller: Controller) -> bool:
    return hasattr(controller, "checkpoint") and hasattr(controller, "restore")


def is_checkpoint(controller: Controller, calendar: Calendar, day: int) -> bool:
    """Whether one follows this day."""
    is_due = (day - calendar.first_day + 1) % CHECKPOINT_DAYS == 0 and day < calendar.last_day
    return is_due and has_checkpoints(controller)


def _simulate(job: Job, writer: FolderWriter | None, progress: Progress | None) -> Run:
    scenario, controller = job.scenario, job.controller
    settings, calendar = scenario.settings, scenario.inputs.calendar
    world, keeper = make_world(scenario, controller, job.outlook), LedgerWriter(calendar, writer)
    # What cannot store its state is run again from the start, since only that gives the same ledger.
    can_skip = writer and not any(forecast.is_custom for forecast in settings.forecast.values())
    own: Any = controller
    mark, days = None, calendar.days
    if stored := keeper.rewind():
        days = days[stored["days_done"] :]
        mark = Mark(tick(calendar.start_s(calendar.span(days.start)[0])))
        world.restore(stored["world"])
        own.restore(stored["controller"])

    clock = Clock(world, redispatch_minutes(settings.controller, controller), mark)
    with one_thread(), _keeping_days_done(keeper, writer):
        for day, columns in clock.run():
            keeper.add(columns, world.log.drain())
            days_done = day - calendar.first_day + 1
            if is_checkpoint(controller, calendar, day):
                state = own.checkpoint()
                if can_skip and world.is_storable:
                    keeper.checkpoint(
                        {"days_done": days_done, "world": world.snapshot(), "controller": state}
                    )
            if progress:
                progress(days_done, len(calendar.days))

    ledger = keeper.ledger()
    summary = summarize(scenario, ledger, world.log, job.label, job.solver)
    return Run(summary | (job.extra(ledger) if job.extra else {}), ledger, keeper.events)


@contextmanager
def _keeping_days_done(keeper: LedgerWriter, writer: FolderWriter | None) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        # SimPy raises a copy of the error, with the original as its cause.
        original = (
            error.__cause__
            if isinstance(error.__cause__, RunError) and error.__cause__.args == error.args
            else error
        )
        kept = f" The days done are kept in {writer.folder / PARTIAL[LEDGER]}." if writer else ""
        raise RunError(f"{str(error).rstrip('.')}.{kept}") from original.__cause__
    finally:
        keeper.write()
