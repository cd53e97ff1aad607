"""Keeps one built model for each layout, fills it with a situation's numbers, and reads the plan."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from controllers.model import Layout, build_model
from controllers.situation import Situation
from controllers.solver import SolverSettings, make_solver
from controllers.solver.search import Solution
from sim.arrays import Array
from sim.component import Setpoints
from sim.errors import InputError, RunError
from sim.journal import Journal
from sim.limits import MAX_MODEL_CELLS
from sim.market import Prices
from sim.plant import Plant, PlantInputs
from sim.window import Window

_MOST_CELLS_KEPT = 60_000  # models beyond this are dropped, least recently used first


class NoPlanError(RunError):
    """The solver found no plan. The message says which limits conflict."""


def _cells(plant: Plant, layout: Layout) -> int:
    return len(layout.shape.steps) * layout.scenarios * (len(plant.parts) + 1)


class DayModel:
    """A Pyomo model, loaded into its solver once."""

    def __init__(self, plant: Plant, layout: Layout, solver: SolverSettings) -> None:
        if (cells := _cells(plant, layout)) > MAX_MODEL_CELLS:
            raise InputError(
                f"The model would have {cells:,} cells (steps × scenarios × parts), over the limit of "
                f"{MAX_MODEL_CELLS:,}. Use a shorter period, longer steps or fewer scenarios."
            )
        self.plant, self.layout = plant, layout
        self.pyomo = build_model(plant, layout)
        self.solver = make_solver(solver)
        self.solver.set_instance(self.pyomo)
        self._components: dict[tuple[int, str], Any] = {}
        self._windows: dict[str, list[Window]] = {}

    def _find(self, block: Any, name: str) -> Any:
        if (key := (id(block), name)) not in self._components:
            if (component := block.find_component(name)) is None:
                raise RunError(
                    f"The block of '{block.doc}' has nothing named '{name}'. Declare it in build()."
                )
            self._components[key] = component
        return self._components[key]

    def load(self, situation: Situation) -> None:
        model, put = self.pyomo, self.solver.set_values
        self._situation, sold = situation, len(situation.sold_mwh)
        # Where nothing can miss the position, the grid's own rows hold it, and can be named in a conflict.
        floor_mw, ceiling_mw = self.plant.bid_range_mw(
            situation.expected, situation.peaks, self.layout.imbalance
        )
        ceiling_mw = np.maximum(floor_mw, ceiling_mw)
        leeway_mw = 2 * (np.abs(floor_mw) + np.abs(ceiling_mw)) + 1
        floor_mw[:sold] = ceiling_mw[:sold] = situation.sold_mwh / self.layout.shape.step_hours
        leeway_mw += np.abs(floor_mw)
        if sold and self.layout.scenarios == 1:
            leeway_mw[sold:] = 0  # steps not yet sold can still be traded
        put(model.floor, floor_mw)
        put(model.ceiling, ceiling_mw)
        put(model.probability, situation.probabilities if self.layout.scenarios > 1 else 1.0)
        if self.plant.market.has_tariffs:
            put(model.trade.most_sold, ceiling_mw.clip(0))
            put(model.trade.most_bought, (-floor_mw).clip(0))

        outcomes = situation.outcomes if self.layout.scenarios > 1 else [situation.expected]
        prices = [situation.prices(inputs) for inputs in outcomes]
        for s, inputs in enumerate(outcomes):
            self.reprice(prices[s], s)
            for key, limit_mw in inputs.grid.items():
                put(self._find(model.scenario[s], key), limit_mw)
            if self.layout.imbalance:
                put(model.scenario[s].leeway, leeway_mw)
        expected_prices = situation.prices(situation.expected) if len(outcomes) > 1 else prices[0]
        for name in self.plant.parts:
            if name in self.layout.shared:
                self._load_part(name, [(situation.expected, expected_prices)])
            else:
                self._load_part(name, list(zip(outcomes, prices, strict=True)))

    def _load_part(self, name: str, data: list[tuple[PlantInputs, Prices]]) -> None:
        situation, part = self._situation, self.plant.parts[name]
        self._windows[name] = [situation.window(name, *one, self.layout.imbalance) for one in data]
        for block, window in zip(self.pyomo.blocks[name], self._windows[name], strict=True):
            for key, values in part.parameters(situation.states[name], window).items():
                self.solver.set_values(self._find(block, key), values)

    def reprice(self, prices: Prices, s: int = 0) -> None:
        scenario, put = self.pyomo.scenario[s], self.solver.set_values
        put(scenario.sale_price, prices.sale)
        if self.plant.market.has_tariffs:
            put(scenario.purchase_price, prices.purchase)
        if self.layout.imbalance:
            put(scenario.long_price, np.minimum(prices.long, prices.short))
            put(scenario.short_price, prices.short)

    def solve(self, log: Journal | None = None, purpose: str = "") -> Solution:
        began = perf_counter()
        solution = self.solver.resolve()
        if log:
            found = {} if solution.x is None else {"objective": solution.objective}
            seconds = round(perf_counter() - began, 6)
            log.info(
                "solve",
                purpose=purpose,
                status=solution.status,
                **found,
                nodes=solution.nodes,
                seconds=seconds,
            )
        if solution.x is None:
            raise NoPlanError(self._explain())
        return solution

    def _explain(self) -> str:
        conflict = self.solver.conflict()
        if not conflict.constraints:
            return "The solver found no plan, although no limits conflict. Raise solver.node_limit."
        named = []
        for rows in conflict.constraints:
            block = rows.parent_block()
            while block is not None and not getattr(block, "doc", None):
                block = block.parent_block()
            if rows.doc or block is not None:
                named.append(f"{block.doc}: {rows.doc or rows.local_name}" if block is not None else rows.doc)
        span = self._situation.span
        when = "" if conflict.step is None else f" by {span.calendar.stamp(span.start + conflict.step)}"
        return f"No plan meets these limits together{when}: {'; '.join(dict.fromkeys(named))}."

    def position_mwh(self) -> Array:
        return (self.solver.values(self.pyomo.position) * self.layout.shape.step_hours).round(9) + 0.0

    def power_mw(self, name: str) -> Array:
        """A part's expected power."""
        power_mw = np.array([self.solver.values(block.power) for block in self.pyomo.blocks[name]])
        return np.asarray(power_mw[0] if len(power_mw) == 1 else self._situation.probabilities @ power_mw)

    def profits(self) -> Array:
        """Each scenario's profit within the window."""
        return np.concatenate(
            [self.solver.values(scenario.profit) for scenario in self.pyomo.scenario.values()]
        )

    def setpoints(self, name: str, s: int = 0) -> Setpoints:
        part, blocks = self.plant.parts[name], self.pyomo.blocks[name]
        if part.follows_weather and not self.layout.shape.spill:
            return {}
        block, window = blocks[s % len(blocks)], self._windows[name][s % len(blocks)]
        return part.setpoints(lambda key: self.solver.values(self._find(block, key)), window)


@dataclass
class Planner:
    plant: Plant
    solver: SolverSettings

    def __post_init__(self) -> None:
        self._models: dict[Layout, DayModel] = {}

    def load(self, layout: Layout, situation: Situation) -> DayModel:
        model = self._models.pop(layout, None) or DayModel(self.plant, layout, self.solver)
        self._models[layout] = model
        model.load(situation)
        return model

    def forget(self) -> None:
        """Makes later plans independent of earlier ones, and bounds the memory held."""
        while (
            len(self._models) > 2
            and sum(_cells(self.plant, kept) for kept in self._models) > _MOST_CELLS_KEPT
        ):
            del self._models[next(iter(self._models))]
        for model in self._models.values():
            model.solver.forget()
