"""`explain`: one day of a run, worked out again and set beside the same day with perfect forecasts."""

from copy import deepcopy
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sim.basics.errors import InputError
from sim.clock import INSTANT, Clock, Mark, gate_tick, tick
from sim.decision import Controller
from sim.plant import DAY_AHEAD, States
from sim.world import World
from vppsim.folder import INPUTS, SCENARIO
from vppsim.folder.disk import read_json
from vppsim.folder.results import Results
from vppsim.jobs.assembly import make_controller, make_forecast_provider, make_world, redispatch_minutes
from vppsim.jobs.decision_point import as_date, gates_of
from vppsim.jobs.running import Job, Progress, is_checkpoint, one_thread, run_job
from vppsim.jobs.summary import heading
from vppsim.jobs.tables import bid_table, tidy
from vppsim.jobs.watching import Briefing, Watch
from vppsim.result import Run, open_run
from vppsim.scenario import Scenario, load_scenario, varied

MODEL = "model.lp"


@dataclass(frozen=True, eq=False)
class Course:
    """How the day went."""

    ledger: pd.DataFrame
    began: States
    ended: States


@dataclass(frozen=True, eq=False)
class Explanation:
    summary: dict[str, Any] = field(repr=False)
    briefing: Briefing = field(repr=False)
    bids: dict[str, pd.DataFrame] = field(repr=False)  # by market, at each auction
    outcomes: pd.DataFrame = field(repr=False)  # of every series, over the plan's window
    actual: Course = field(repr=False)
    perfect: Course = field(repr=False)
    events: list[str] = field(repr=False)
    folder: Path | None = None

    @property
    def cash(self) -> pd.DataFrame:
        """Each cash line and the profit, as they were and with perfect forecasts."""
        lines = [name for name in self.actual.ledger if name.startswith("cash.") or name == "profit"]
        totals = {"actual": self.actual.ledger[lines].sum(), "perfect": self.perfect.ledger[lines].sum()}
        return pd.DataFrame(totals).rename(index=lambda name: name.removeprefix("cash."))

    @property
    def model(self) -> str | None:
        """In the LP format. None if the controller solved none."""
        return self.briefing.anatomy.lp_text if self.briefing.anatomy else None


def explain(
    run: Run | str | Path,
    day: str | date,
    *,
    market: str = DAY_AHEAD,
    controller: Controller | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Explanation:
    """Runs again up to a delivery day, and looks into the decision at one auction's gate.

    A run of a controller object needs a new one as `controller`, unless that object keeps no state.
    """
    run, day = run if isinstance(run, Run) else open_run(run), as_date(day)
    period, results = run.summary["time"], Results(out, [MODEL], overwrite)
    if not period["start"] <= day.isoformat() <= period["end"]:
        raise InputError(f"The run has no day {day}: it goes from {period['start']} to {period['end']}.")
    job, cautions = _job(run, controller)
    with one_thread():
        replay = _Replay(job, day, market, progress)
        actual = replay.actual()
        perfect = replay.perfect()

    if peeked := run.summary["sees_future"]:
        cautions.append(f"This run sees the future: it knew {', '.join(peeked)} in advance.")
    stored = run.ledger.reindex(index=actual.ledger.index, columns=actual.ledger.columns)
    if not np.allclose(stored, actual.ledger, rtol=1e-6, atol=1e-6):
        cautions.append(
            f"The day did not come out as it did in the run, where it made {stored['profit'].sum():,.2f}. "
            "It is shown as it comes out now."
        )
    briefing, inputs = replay.briefing, job.scenario.inputs
    steps = slice(
        start := inputs.calendar.step_at(int(briefing.plan.index[0].timestamp())), start + len(briefing.plan)
    )
    outcomes = tidy({name: one.values[steps] for name, one in inputs.series.items()}, briefing.plan.index)
    summary = heading(job.scenario, job.label) | {
        "day": day.isoformat(),
        "market": market,
        "profit": float(actual.ledger["profit"].sum()),
        "perfect_profit": float(perfect.ledger["profit"].sum()),
        "objective": briefing.anatomy and briefing.anatomy.objective,
        "cautions": cautions,
    }
    made = Explanation(
        summary, briefing, replay.bids, outcomes, actual, perfect, replay.events, results.folder
    )
    results.write({MODEL: made.model})
    return made


def _job(run: Run, controller: Controller | None) -> tuple[Job, list[str]]:
    """The run's own, and what has changed since."""
    if (label := run.summary["controller"]) == "optimum":
        raise InputError(
            "An optimum solves the whole period at once, so no day has a decision of its own. Explain a run "
            "of --controller perfect instead."
        )
    if run.source:
        scenario, own = run.source
        return run_job(scenario, controller or _copy(own)), []
    if run.folder is None:
        raise InputError("This run has neither its scenario nor a folder. Run it again with out.")
    scenario, then = load_scenario(run.folder / SCENARIO), read_json(run.folder / INPUTS)
    if (
        controller is None
        and label.rpartition(":")[2] != scenario.settings.controller.kind.rpartition(":")[2]
    ):
        raise InputError(
            f"The run's controller was the Python object {label}, which a folder cannot hold. "
            "Give a new one: vppsim.explain(run, day, controller=...)."
        )
    return run_job(scenario, controller), _changes(scenario, then)


def _changes(scenario: Scenario, then: dict[str, Any]) -> list[str]:
    # The stored scenario has absolute paths, and pandas series as files, so only the contents compare.
    now, files = set(scenario.inputs.hashes.values()), then.get("files", {})
    changed = [file for file, digest in files.items() if digest not in now and not file.startswith("<")]
    cautions = [f"These inputs have changed since the run: {', '.join(changed)}."] if changed else []
    if then.get("vppsim") != version("vppsim"):
        cautions.append(f"The run was made by vppsim {then.get('vppsim')}, and this is {version('vppsim')}.")
    return cautions


def _copy(controller: Controller | None) -> Any:
    try:
        return deepcopy(controller)
    except Exception as error:
        raise InputError(
            f"The controller must be copied to try the day twice, and cannot be: {error}."
        ) from None


class _Replay:
    """From the run's first day, since a plan depends on its solver's earlier ones where two are tied."""

    def __init__(self, job: Job, day: date, market: str, progress: Progress | None) -> None:
        self._job, self._progress, self._market = job, progress, market
        self._plant, self._calendar = job.scenario.settings.plant, job.scenario.inputs.calendar
        self._watch = Watch(job.controller, job.outlook, dissects=True)
        self._world = make_world(job.scenario, self._watch.controller, self._watch)
        self._day = gates_of(self._plant, self._calendar, day, market)[0].day
        if not self._plant.markets[market].auction or not self._world.takes_part(market):
            raise InputError(
                f"'{market}' is no auction that the controller bids in. Choose another --market."
            )
        auctions = [name for name, one in self._plant.markets.items() if one.auction]
        gates = [g for name in auctions for g in self._plant.gates(name, self._calendar, self._day)]
        self._gates = {gate_tick(self._plant, g): g for g in gates if self._world.takes_part(g.market)}
        self._began, self._ended = (
            tick(self._calendar.start_s(one)) for one in self._calendar.span(self._day)
        )
        self._minutes = redispatch_minutes(job.scenario.settings.controller, job.controller)
        self.bids: dict[str, pd.DataFrame] = {}
        self.events: list[str] = []

    def actual(self) -> Course:
        world, clock, began = self._world, Clock(self._world, self._minutes), self._world.states
        for moment in sorted([*self._gates, self._began - 0.25]):
            self._advance(clock, moment)
            if moment == min(self._gates):
                world.log.drain()
                self._fork = world.snapshot(), clock.mark, self._twin()
            if (gate := self._gates.get(moment)) is None:
                began = world.states
                continue
            if gate.market == self._market:
                with self._watch.on():
                    clock.advance(moment + INSTANT)
                assert world.latest
                self.briefing = self._watch.briefing(world.latest)
            clock.advance(moment + INSTANT)
            assert world.latest
            self.bids[gate.market] = bid_table(world.latest)
        course = self._finish(world, clock, began)
        self.events = world.log.drain()
        return course

    def perfect(self) -> Course:
        """From the day's first gate on, with the state and the commitments that the run had there."""
        scenario, (snapshot, mark, controller) = self._job.scenario, self._fork
        knowing = varied(scenario, {"controller.kind": "perfect"})
        knowing.inputs = scenario.inputs
        world = make_world(scenario, controller, make_forecast_provider(knowing))
        world.restore(snapshot)
        clock = Clock(world, self._minutes, Mark(*mark))
        clock.advance(self._began - 0.25)
        return self._finish(world, clock, world.states)

    def _twin(self) -> Any:
        is_built_in = type(self._job.controller).__module__.startswith("controllers.")
        return make_controller(self._job.scenario) if is_built_in else _copy(self._job.controller)

    def _advance(self, clock: Clock, until: float) -> None:
        calendar, own = self._calendar, self._world.controller
        for day, _ in clock.run(until):
            if is_checkpoint(own, calendar, day):
                own.checkpoint()  # type: ignore[attr-defined]
            if day < self._day - 1:
                self._world.log.drain()
            if self._progress:
                self._progress(day - calendar.first_day + 1, self._day - calendar.first_day + 1)

    def _finish(self, world: World, clock: Clock, began: States) -> Course:
        columns = clock.advance(self._ended - 0.25)[self._day]
        return Course(
            tidy(columns, self._calendar.times(*self._calendar.span(self._day))), began, world.states
        )
