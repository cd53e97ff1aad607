"""The two-stage bid: one position for all scenarios, and recourse in each."""

from dataclasses import replace

import numpy as np

from controllers.bids.draft import Draft
from controllers.planning.day_model import DayModel
from controllers.planning.inputs import OptimizationInputs
from controllers.planning.model import Layout, Risk
from controllers.planning.planner import Planner
from controllers.settings import ControllerSettings
from forecasts.scores import quantiles
from sim.basics.arrays import Array
from sim.basics.errors import InputError, suggest
from sim.observation import Observation
from sim.parts.component import Setpoints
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


class TwoStage:
    def __init__(self, plant: Plant, settings: ControllerSettings) -> None:
        self._plant, self._settings = plant, settings
        self._shared, self._tied = stages(plant, settings)
        # Then the position couples nothing in time, and each step's can be set from a finer distribution.
        self.is_one_plan = settings.first_stage is None and not settings.beta

    def solve(
        self,
        planner: Planner,
        observation: Observation,
        situation: OptimizationInputs,
        as_asked: bool = False,
    ) -> DayModel:
        """With `as_asked`, stages that the user chose are kept even if no plan has them."""
        situation = self.with_scenarios(observation, situation)
        layouts = self.layouts(planner, situation, as_asked)
        return planner.solve(
            observation.log, "bid", situation, layouts, suits=lambda model: not model.sheds_load()
        )

    def with_scenarios(self, observation: Observation, inputs: OptimizationInputs) -> OptimizationInputs:
        """Returns the inputs with joint scenarios of every series that the day-ahead bid depends on."""
        names = self._plant.day_ahead_series
        return inputs.with_scenarios(observation.scenarios(names, self._settings.scenarios, inputs.span.stop))

    def layouts(
        self, planner: Planner, situation: OptimizationInputs, as_asked: bool = False
    ) -> list[Layout]:
        """Returns the layouts of the models to try in turn, for inputs that have their scenarios."""
        settings = self._settings
        count = len(situation.probabilities)
        if count == 1:
            return [planner.layout(situation)]
        # Delivery takes imbalance, and at a grid limit moves any asset, rather than fail or shed load.
        free = replace(
            planner.layout(situation, True), scenarios=count, risk=Risk(settings.alpha, settings.beta)
        )
        asked = replace(
            free,
            imbalance=settings.imbalance or planner.layout(situation).imbalance,
            shared=self._shared,
            tied=self._tied,
        )
        layouts = [free] if _is_island(situation) else list(dict.fromkeys([asked, free]))
        if as_asked and (settings.first_stage is not None or not settings.imbalance):
            layouts = [asked]
        return layouts

    def __call__(self, planner: Planner, observation: Observation, situation: OptimizationInputs) -> Draft:
        model = self.solve(planner, observation, situation)
        position_mwh = model.position_mwh()[: observation.steps]
        assets = self._plant.assets.items()
        if all(asset.follows_weather or name in model.layout.shared for name, asset in assets):
            agreed = {name: _consensus(model, name) for name in self._plant.parts}
            return Draft(situation, model, planner.plan(observation, model, agreed), position_mwh)
        # Each scenario ran some asset its own way, so one feasible plan has yet to be made.
        model = planner.replan(observation, replace(situation, sold_mwh=position_mwh), "plan")
        return Draft(situation, model, planner.plan(observation, model), position_mwh)


def _is_island(situation: OptimizationInputs) -> bool:
    """Whether in some step the grid can take no error at all, so that no asset can keep to a fixed plan."""
    limits = situation.expected.grid
    return len(limits) == 2 and not (limits["import_mw"] + limits["export_mw"]).all()


def _consensus(model: DayModel, name: str) -> Setpoints:
    """One plan from the scenarios': a contract's mean, and a renewable's median ceiling."""
    if name in model.layout.shared:
        return model.setpoints(name)
    probabilities = model.inputs.probabilities
    plans = [model.setpoints(name, s) for s in range(len(probabilities))]
    stacked = {key: np.array([plan[key] for plan in plans]) for key in plans[0]}
    if name in model.plant.contracts:
        return {key: probabilities @ values for key, values in stacked.items()}
    return {key: quantiles(values, probabilities, [0.5], 1e-12)[0] for key, values in stacked.items()}
