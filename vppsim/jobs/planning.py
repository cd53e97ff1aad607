"""`plan`: one solve of the day-ahead model over the whole period, as the published studies do."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from controllers.bids.two_stage import TwoStage, cvar
from controllers.planning.planner import Planner
from sim.basics.errors import InputError, RunError
from sim.basics.limits import MAX_LOOKAHEAD_HOURS
from sim.decision import Decision
from sim.observation import Observation
from sim.plant import DAY_AHEAD
from vppsim.jobs.assembly import make_outlook, make_world
from vppsim.jobs.running import one_thread, whole_period_solver
from vppsim.scenario import ScenarioLike, as_scenario


@dataclass(frozen=True, eq=False)
class Planned:
    """What the model expects at the first gate. Nothing is delivered or settled."""

    summary: dict[str, Any]
    schedule: pd.DataFrame  # the position, and each part's expected power
    scenarios: pd.DataFrame  # each scenario's probability and profit


class _Once:
    """A controller that keeps its one solved model, and bids nothing."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self.plant, self.settings = planner, planner.plant, planner.settings
        self._two_stage = TwoStage(planner.plant, planner.settings)

    def decide(self, observation: Observation) -> Decision:
        situation = self._planner.situation(observation)
        model = self._two_stage.solve(self._planner, observation, situation, as_asked=True)
        if reason := model.unmet_smoothness(situation.span.steps):
            raise RunError(reason)
        profits, probabilities = model.profits(), model.situation.probabilities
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
        self.planned = Planned(summary, pd.DataFrame(columns, times).round(9) + 0.0, scenarios)
        return Decision(0.0)


def plan(scenario: ScenarioLike) -> Planned:
    """Solves the period once, on the first gate's scenarios for `stochastic`, or else its forecasts."""
    scenario = as_scenario(scenario)
    settings, calendar = scenario.settings, scenario.inputs.calendar
    hours = (calendar.steps - calendar.span(calendar.first_day)[1]) * calendar.step_hours
    if hours > MAX_LOOKAHEAD_HOURS:
        raise InputError(
            f"A plan covers at most {MAX_LOOKAHEAD_HOURS // 24 + 1} days. Shorten the period, or use optimum."
        )
    control = settings.controller
    if control.kind != "stochastic":
        control = control.model_copy(update={"scenarios": 1})
    once = _Once(Planner(settings.plant, control, whole_period_solver(scenario)))
    (gate,) = settings.plant.gates(DAY_AHEAD, calendar, calendar.first_day)
    with one_thread():
        make_world(scenario, once, make_outlook(scenario, hours), hours).close_gate(gate)
    once.planned.summary.update(name=settings.name, currency=settings.currency)
    return once.planned
