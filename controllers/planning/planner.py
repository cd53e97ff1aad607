"""What all optimizing policies share: situations, one built model for each layout, and finished plans."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import time
from time import perf_counter
from typing import Any

import numpy as np

from controllers.planning.band import guard_bands
from controllers.planning.beyond import Paths
from controllers.planning.day_model import DayModel, count_cells
from controllers.planning.model import Layout
from controllers.planning.premiums import Premiums, expected_premiums
from controllers.planning.situation import (
    Situation,
    situation_of,
    volume_error_mw,
)
from controllers.planning.stance import cautions, with_markets
from controllers.settings import ControllerSettings
from controllers.solver import SolverSettings
from sim.basics.journal import Journal
from sim.delivery import Plan
from sim.observation import Observation
from sim.plant import Plant
from sim.time.window import Shape, Span

_SMALL_CELLS = 300
_FEW_NODES = 20  # for re-plans and offers, which are many


@dataclass(frozen=True)
class Learnt:
    """From the weeks before the latest gate."""

    premiums: Premiums
    error_mw: float
    caution: dict[str, float]
    futures: dict[int, Paths] = field(default_factory=dict)  # by their first step


def _is_rare(span: Span) -> bool:
    """A clock change and the period's end give windows shapes of their own, which are not worth keeping."""
    calendar = span.calendar
    edges = calendar.day_starts[calendar.day_of(span.start) : calendar.day_of(span.stop - 1) + 2]
    is_last = span.stop == calendar.steps and len(calendar.days) > 7
    return is_last or bool((np.diff(edges) != calendar.steps_in(24)).any())


class Planner:
    def __init__(self, plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> None:
        self.plant, self.settings, self.solver = plant, settings, solver
        self._models: dict[Layout, DayModel] = {}
        self._learnt: dict[tuple[int, time], Learnt] = {}
        self.few_nodes = min(solver.node_limit, _FEW_NODES)

    def learnt(self, observation: Observation) -> Learnt:
        if (key := (observation.view.day, observation.view.anchor)) not in self._learnt:
            self._learnt = {other: one for other, one in self._learnt.items() if other[0] >= key[0] - 1}
            self._learnt[key] = Learnt(
                expected_premiums(observation.view, self.plant.market),
                volume_error_mw(observation) if self.plant.banded else 0.0,
                cautions(observation),
            )
        return self._learnt[key]

    def situation(self, observation: Observation, stop: int | None = None) -> Situation:
        learnt = self.learnt(observation)
        stop = stop or observation.horizon
        future = learnt.futures.setdefault(stop, Paths(observation, stop))
        situation = situation_of(observation, stop, self.settings.end_value, future)
        beyond = replace(situation.beyond, decided_steps=observation.steps, error_mw=learnt.error_mw)
        situation = replace(
            situation,
            premiums=learnt.premiums,
            caution=learnt.caution,
            beyond=beyond,
            spill=self.settings.spill,
        )
        return with_markets(observation, situation) if len(self.plant.markets) > 1 else situation

    def layout(self, situation: Situation, imbalance: bool = False) -> Layout:
        """Imbalance is also allowed where the position is fixed, or cannot follow every plan."""
        span, limits = situation.span, situation.expected.grid
        hours, may_default = span.calendar.step_hours, situation.hindsight
        shape = Shape(
            span.days, hours, situation.spill, "import_mw" in limits, "export_mw" in limits, may_default
        )
        imbalance = imbalance or bool(len(situation.sold_mwh)) or self.plant.market.is_coarse(hours)
        return Layout(shape, imbalance=imbalance, markets=situation.markets, held=situation.held)

    def load(self, layout: Layout, situation: Situation) -> DayModel:
        if count_cells(self.plant, layout) > _SMALL_CELLS and _is_rare(situation.span):
            gc.collect()  # the last such model, which is full of cycles
            model = DayModel(self.plant, layout, self.solver)
        elif layout not in self._models:
            model = self._models[layout] = DayModel(self.plant, layout, self.solver)
        else:
            model = self._models[layout]
        model.load(situation)
        return model

    def solve(
        self,
        log: Journal,
        purpose: str,
        situation: Situation,
        layouts: Sequence[Layout],
        node_limit: int | None = None,
        suits: Callable[[DayModel], bool] = lambda _: True,
    ) -> DayModel:
        """Takes the first layout whose plan `suits`, or else the last, with last resorts if it must."""
        began, last = perf_counter(), layouts[-1]
        # An overload cannot be sold, so it needs imbalance.
        imbalance = last.imbalance or bool(situation.expected.grid)
        desperate = replace(last, shape=replace(last.shape, last_resorts=True), imbalance=imbalance)
        for layout in (*layouts, desperate):
            model = self.load(layout, situation)
            if (solution := model.solve(node_limit)).x is not None and (
                layout.shape.last_resorts or layout == last or suits(model)
            ):
                break
        fields: dict[str, Any] = {} if solution.x is None else {"objective": solution.objective}
        if solution.x is not None and (used := model.breaches_mwh()):
            fields["last_resorts"] = {name: float(mwh.sum()) / layout.scenarios for name, mwh in used.items()}
        if len(layouts) > 1 and layout != layouts[0]:
            fields["loosened"] = True
        seconds = round(perf_counter() - began, 6)
        log.info(
            "solve", purpose=purpose, status=solution.status, **fields, nodes=solution.nodes, seconds=seconds
        )
        if solution.x is None:
            raise model.explain()
        model.solution = solution
        return model

    def replan(self, observation: Observation, situation: Situation, purpose: str) -> DayModel:
        """Solves on the position that is fixed, with imbalance at its expected price."""
        return self.solve(observation.log, purpose, situation, [self.layout(situation, True)], self.few_nodes)

    def plan(
        self, observation: Observation, model: DayModel, setpoints: Plan | None = None, steps: int = 0
    ) -> Plan:
        """The model's setpoints, or those given, less the look-ahead, and with bands guarded if asked for."""
        setpoints = setpoints or {name: model.setpoints(name) for name in self.plant.parts}
        plan = {
            name: {key: values[: steps or observation.steps].round(9) for key, values in own.items()}
            for name, own in setpoints.items()
        }
        if self.settings.band == "guarded":
            guard_bands(plan, model.situation, self.settings.redispatch_minutes)
        return plan

    def forget(self) -> None:
        """Makes later plans independent of earlier ones."""
        for model in self._models.values():
            model.solver.forget()
