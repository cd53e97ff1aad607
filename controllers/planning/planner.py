"""What all optimizing policies share: situations, one built model for each layout, and finished plans."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import time
from time import perf_counter
from typing import Any

from controllers.planning.band import guard_bands
from controllers.planning.day_model import DayModel, count_cells
from controllers.planning.inputs import (
    OptimizationInputs,
    situation_of,
    volume_error_mw,
)
from controllers.planning.long_term import Paths
from controllers.planning.model import Layout
from controllers.planning.premiums import Premiums, expected_premiums
from controllers.planning.stance import cautions, with_markets
from controllers.planning.trace import SolveTrace
from controllers.settings import ControllerSettings
from controllers.solver import SolverSettings
from sim.basics.journal import Journal
from sim.delivery import Plan
from sim.observation import Observation
from sim.plant import Plant
from sim.time.window import Shape, TerminalValuation

_IDLE_HOURS, _MOST_IDLE_CELLS = 26, 2_000
_FEW_NODES = 20  # for re-plans and offers, which are many


@dataclass(frozen=True)
class Learnt:
    """From the weeks before the latest gate."""

    premiums: Premiums
    error_mw: float
    caution: dict[str, float]
    futures: dict[int, Paths] = field(default_factory=dict)  # by their first step


class Planner:
    def __init__(self, plant: Plant, settings: ControllerSettings, solver: SolverSettings) -> None:
        self.plant, self.settings, self.solver = plant, settings, solver
        self._models: dict[Layout, DayModel] = {}
        self._now, self._used_at = 0, dict[Layout, int]()  # in steps
        self._learnt: dict[tuple[int, time], Learnt] = {}
        self.trace: SolveTrace | None = None  # set while a decision is traced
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

    def inputs_for(self, observation: Observation, stop: int | None = None) -> OptimizationInputs:
        learnt, self._now = self.learnt(observation), observation.view.now
        stop = stop or observation.horizon
        future = (
            learnt.futures.setdefault(stop, Paths(observation, stop)) if self.settings.end_value else None
        )
        situation = replace(
            situation_of(observation, stop, TerminalValuation(future, observation.steps, learnt.error_mw)),
            premiums=learnt.premiums,
            caution=learnt.caution,
            spill=self.settings.spill,
        )
        return with_markets(observation, situation) if len(self.plant.markets) > 1 else situation

    def layout(self, situation: OptimizationInputs, imbalance: bool = False) -> Layout:
        """Imbalance is also allowed where the position is fixed, or cannot follow every plan."""
        span, limits = situation.span, situation.expected.grid
        hours, may_default = span.calendar.step_hours, situation.hindsight
        shape = Shape(
            span.days, hours, situation.spill, "import_mw" in limits, "export_mw" in limits, may_default
        )
        imbalance = imbalance or bool(len(situation.sold_mwh)) or self.plant.market.is_coarse(hours)
        return Layout(shape, imbalance=imbalance, markets=situation.markets, held=situation.held)

    def load(self, layout: Layout, situation: OptimizationInputs) -> DayModel:
        since = self._now - situation.span.calendar.steps_in(_IDLE_HOURS)
        if layout not in self._models:
            self._drop([other for other in self._models if self._used_at[other] < since])
            self._models[layout] = DayModel(self.plant, layout, self.solver)
        elif self._used_at[layout] < since:
            self._models[layout].solver.forget()  # as if it had been dropped, so that runs repeat
        self._used_at[layout] = self._now
        self._models[layout].load(situation)
        return self._models[layout]

    def _drop(self, idle: list[Layout]) -> None:
        """Days of a clock change have shapes of their own, whose models are not needed again for months."""
        if sum(count_cells(self.plant, layout) for layout in idle) > _MOST_IDLE_CELLS:
            for layout in idle:
                del self._models[layout]
            # Pyomo's models are full of cycles. Uncollected, the optimum's would add to the peak memory.
            gc.collect()

    def solve(
        self,
        log: Journal,
        purpose: str,
        situation: OptimizationInputs,
        layouts: Sequence[Layout],
        node_limit: int | None = None,
        suits: Callable[[DayModel], bool] = lambda _: True,
    ) -> DayModel:
        """Takes the first layout whose plan `suits`, or else the last, with last resorts if it must."""
        began, last = perf_counter(), layouts[-1]
        # An overload cannot be sold, so it needs imbalance.
        imbalance = last.imbalance or bool(situation.expected.grid)
        desperate = replace(last, shape=replace(last.shape, soft_constraints=True), imbalance=imbalance)
        for layout in (*layouts, desperate):
            model = self.load(layout, situation)
            if (solution := model.solve(node_limit)).x is not None and (
                layout.shape.soft_constraints or layout == last or suits(model)
            ):
                break
        fields: dict[str, Any] = {} if solution.x is None else {"objective": solution.objective}
        if solution.x is not None and (used := model.breaches_mwh()):
            fields["last_resorts"] = {name: float(mwh.sum()) / layout.scenarios for name, mwh in used.items()}
        if model.solver.fallback_name:
            fields["solver"] = model.solver.fallback_name
        if len(layouts) > 1 and layout != layouts[0]:
            fields["loosened"] = True
        seconds = round(perf_counter() - began, 6)
        log.info(
            "solve", purpose=purpose, status=solution.status, **fields, nodes=solution.nodes, seconds=seconds
        )
        if solution.x is None:
            raise model.explain()
        model.solution = solution
        if self.trace is not None:
            self.trace.add(model)
        return model

    def replan(self, observation: Observation, situation: OptimizationInputs, purpose: str) -> DayModel:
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
            guard_bands(plan, model.inputs, self.settings.redispatch_minutes)
        return plan

    def drop_models(self) -> None:
        self._drop(list(self._models))

    def forget(self) -> None:
        """Makes later plans independent of earlier ones."""
        for model in self._models.values():
            model.solver.forget()
