"""The two-stage policy: one position for all scenarios, and recourse in each."""

from dataclasses import replace

import numpy as np

from controllers.deterministic import Deterministic
from controllers.hedge import within_range
from controllers.model import Layout, Risk
from controllers.planner import DayModel
from controllers.settings import ControllerSettings
from controllers.situation import Situation
from controllers.solver import SolverSettings
from sim.arrays import Array
from sim.component import Setpoints
from sim.decision import Decision
from sim.errors import InputError, suggest
from sim.observation import Observation
from sim.plant import Plant


def stages(plant: Plant, settings: ControllerSettings) -> tuple[frozenset[str], frozenset[tuple[str, str]]]:
    """The parts that are first-stage as a whole, and the single variables that are."""
    if settings.first_stage is None:
        return frozenset(name for name, part in plant.parts.items() if not part.follows_weather), frozenset()
    shared, tied = set(), set()
    for entry in settings.first_stage:
        name, _, variable = (entry, "", "") if entry in plant.parts else entry.rpartition(".")
        if name in plant.parts and plant.parts[name].follows_weather:
            raise InputError(
                f"controller.first_stage: '{name}' follows the weather, so it cannot be fixed ahead."
            )
        if entry in plant.parts:
            shared.add(entry)
        elif name in plant.parts:
            tied.add((name, variable))
        elif entry != "position":
            choices = suggest(entry, ["position", *plant.parts])
            raise InputError(f"controller.first_stage: the plant has no '{entry}'. {choices}")
    return frozenset(shared), frozenset(tied)


def cvar(profits: Array, probabilities: Array, alpha: float) -> float:
    """The mean profit of the worst 1 − `alpha` of outcomes."""
    order = np.argsort(profits)
    weights = np.diff(np.minimum(np.cumsum(probabilities[order]), 1 - alpha), prepend=0.0)
    return float(weights @ profits[order] / weights.sum())


class Stochastic(Deterministic):
    def __init__(self, plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> None:
        super().__init__(plant, settings, solver)
        self._shared, self._tied = stages(plant, settings)

    def solve_two_stage(self, observation: Observation, situation: Situation) -> tuple[DayModel, Array]:
        """The solved model and its scenarios' probabilities."""
        settings = self.settings
        ensemble = observation.scenarios(self.plant.series, settings.scenarios, situation.span.stop)
        situation = situation.with_scenarios(ensemble, observation.nominated)
        count, shape = len(situation.probabilities), self.layout(situation).shape
        layout = Layout(
            shape, count, settings.imbalance, self._shared, self._tied, Risk(settings.alpha, settings.beta)
        )
        model = self.planner.load(layout if count > 1 else Layout(shape), situation)
        model.solve(observation.log, "bid")
        return model, situation.probabilities

    def _bid(self, observation: Observation, situation: Situation) -> Decision:
        if self.settings.bids == "curves" or self.settings.scenarios == 1:
            return super()._bid(observation, situation)
        model, probabilities = self.solve_two_stage(observation, situation)
        position_mwh = model.position_mwh()[: observation.steps]
        if any(
            not (asset.follows_weather or name in model.layout.shared)
            for name, asset in self.plant.assets.items()
        ):
            # Each scenario ran these assets its own way, so one feasible plan has yet to be made.
            model = self._replan(observation, replace(situation, sold_mwh=position_mwh), "plan")
            plan = self._plan(observation, situation, model)
        else:
            agreed = {name: self._consensus(model, name, probabilities) for name in self.plant.parts}
            plan = self._finish(observation, situation, agreed)
        if self.settings.imbalance:
            position_mwh = within_range(
                position_mwh + self._lean_mwh(observation, situation, plan, model), situation
            )
        return Decision(position_mwh, plan)

    def _consensus(self, model: DayModel, name: str, probabilities: Array) -> Setpoints:
        """One plan from the scenarios': a contract's mean, and a renewable's median ceiling."""
        if name in model.layout.shared:
            return model.setpoints(name)
        plans = [model.setpoints(name, s) for s in range(len(probabilities))]
        stacked = {key: np.array([plan[key] for plan in plans]) for key in plans[0]}
        if name in self.plant.contracts:
            return {key: probabilities @ values for key, values in stacked.items()}
        return {
            key: np.quantile(values, 0.5, axis=0, weights=probabilities, method="inverted_cdf")
            for key, values in stacked.items()
        }
