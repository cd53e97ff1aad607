"""`plan`: one solve of the day-ahead model over the whole period, as the published studies do."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controllers.bids.two_stage import TwoStage, cvar
from controllers.planning.day_model import DayModel
from controllers.planning.planner import Planner
from controllers.policies.optimizing import compose
from sim.basics.errors import InputError, RunError
from sim.basics.limits import MAX_LOOKAHEAD_HOURS
from sim.decision import Controller, Decision
from sim.delivery import dry_run
from sim.observation import Observation
from sim.plant import DAY_AHEAD
from vppsim.folder.disk import read_json
from vppsim.folder.results import Results, read_table
from vppsim.jobs.assembly import make_forecast_provider, make_world
from vppsim.jobs.running import one_thread, whole_period_solver
from vppsim.jobs.summary import heading
from vppsim.jobs.tables import bid_table, delivered_table, tidy
from vppsim.scenario import ScenarioLike, as_scenario

RECORD = "plan.json"
_FILES = (RECORD, "plan.csv", "scenarios.csv", "by_scenario.csv", "bid.csv")


@dataclass(frozen=True, eq=False)
class Planned:
    """What the model expects at the first gate. Nothing is delivered or settled."""

    summary: dict[str, Any] = field(repr=False)
    schedule: pd.DataFrame = field(repr=False)  # the position, and each part's expected power
    scenarios: pd.DataFrame = field(repr=False)  # each scenario's probability and profit
    by_scenario: pd.DataFrame = field(repr=False)  # by scenario and time: its inputs, and what each part does
    bid: pd.DataFrame | None = field(default=None, repr=False)  # the first day's curves or profiles
    folder: Path | None = None


class _Once:
    """A controller that keeps its one solved model. It bids only if a `bidder` does."""

    def __init__(self, planner: Planner, bidder: Controller | None) -> None:
        self._planner, self.plant, self.settings = planner, planner.plant, planner.settings
        self._two_stage, self._bidder = TwoStage(planner.plant, planner.settings), bidder

    def decide(self, observation: Observation) -> Decision:
        situation = self._planner.inputs_for(observation)
        model = self._two_stage.solve(self._planner, observation, situation, as_asked=True)
        if reason := model.unmet_smoothness(situation.span.steps):
            raise RunError(reason)
        profits, probabilities = model.profits(), model.inputs.probabilities
        columns = {
            "price_forecast": situation.expected.lookup(self.plant.market.price),
            "position_mwh": model.position_mwh(),
        }
        for name in self.plant.parts:
            power_mw = model.power_mw(name)
            if name in self.plant.assets:
                columns[f"{name}.power_mw"] = power_mw
            else:
                columns[f"{name}.delivered_mwh"] = -power_mw * observation.step_hours
        summary = {
            "expected_profit": float(probabilities @ profits),
            "cvar": cvar(profits, probabilities, self.settings.alpha),
            "alpha": self.settings.alpha,
            "beta": self.settings.beta,
            "scenarios": len(probabilities),
            "last_resorts": {
                name: float(mwh.sum()) / len(profits) for name, mwh in model.breaches_mwh().items()
            },
            "stopped_at_limit": bool(observation.log.tally["solve.limit"]),
        }
        times = observation.calendar.times(situation.span.start, situation.span.stop)
        scenarios = pd.DataFrame({"probability": probabilities, "profit": profits}).rename_axis("scenario")
        each = pd.concat({s: _scenario(model, s, times) for s in scenarios.index}, names=["scenario"])
        scenarios["surplus_mwh"] = each["surplus_mwh"].groupby("scenario").sum().round(9)
        self.planned = Planned(summary, tidy(columns, times), scenarios, each)
        return self._bidder.decide(observation) if self._bidder else Decision(0.0)


def _scenario(model: DayModel, s: int, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Its own setpoints, delivered on its own inputs."""
    plant, situation, hours = model.plant, model.inputs, model.layout.shape.step_hours
    inputs = situation.scenarios[s] if model.layout.scenarios > 1 else situation.expected
    setpoints = {name: model.setpoints(name, s) for name in plant.parts}
    awards_mw = {name: model.award_mw(name) for name in plant.obligations}
    delivered = dry_run(plant, situation.states, setpoints, inputs, awards_mw)
    parts, position_mwh = delivered_table(plant, delivered), model.position_mwh()
    imbalance_mwh = np.array([step.imbalance_mwh for step in delivered]) - position_mwh
    curtailed_mw = sum(
        parts[key] - parts[f"{name}.power_mw"]
        for name in plant.assets
        if (key := f"{name}.available_mw") in parts
    )
    columns = {f"{name}.input": inputs.lookup(name) for name in plant.day_ahead_series} | {
        "position_mwh": position_mwh,
        "imbalance_mwh": imbalance_mwh,
        "surplus_mwh": imbalance_mwh.clip(0) + curtailed_mw * hours,
    }
    return tidy(columns | parts, times)


def plan(scenario: ScenarioLike, *, out: str | Path | None = None, overwrite: bool = False) -> Planned:
    """Solves the period once, on the first gate's scenarios for `stochastic`, or else its forecasts."""
    scenario, results = as_scenario(scenario), Results(out, _FILES, overwrite)
    settings, calendar = scenario.settings, scenario.inputs.calendar
    hours = (calendar.steps - calendar.span(calendar.first_day)[1]) * calendar.step_hours
    if hours > MAX_LOOKAHEAD_HOURS:
        raise InputError(
            f"A plan covers at most {MAX_LOOKAHEAD_HOURS // 24 + 1} days. Shorten the period, or use optimum."
        )
    control, solver = settings.controller, whole_period_solver(scenario)
    bidder = None if control.bids == "fixed" else compose(settings.plant, control, solver)
    if control.kind != "stochastic":
        control = control.model_copy(update={"scenarios": 1})
    once = _Once(Planner(settings.plant, control, solver), bidder)
    (gate,) = settings.plant.gates(DAY_AHEAD, calendar, calendar.first_day)
    world = make_world(scenario, once, make_forecast_provider(scenario, hours), hours)
    with one_thread():
        world.close_gate(gate)
    assert world.latest
    made = replace(once.planned, bid=bidder and bid_table(world.latest), folder=results.folder)
    made.summary.update(heading(scenario, control.kind))
    contents = made.summary, made.schedule, made.scenarios, made.by_scenario, made.bid
    results.write(dict(zip(_FILES, contents, strict=True)))
    return made


def open_plan(folder: Path) -> Planned:
    record, schedule, scenarios, by_scenario, bid = (folder / name for name in _FILES)
    bids = read_table(bid) if bid.exists() else None
    if bids is not None and "group" in bids:
        bids = bids.astype({"group": "Int64", "profile": "Int64"})
    each = read_table(by_scenario, ["scenario", "time"])
    return Planned(
        read_json(record), read_table(schedule), read_table(scenarios, "scenario"), each, bids, folder
    )
