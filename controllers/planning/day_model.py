"""One built Pyomo model: it is filled with a situation's numbers, solved, and read."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controllers.planning.model import Layout, build_model
from controllers.planning.situation import Situation
from controllers.solver import SolverSettings, make_solver
from controllers.solver.search import Solution
from sim.basics.arrays import Array
from sim.basics.errors import InputError, RunError
from sim.basics.journal import Journal
from sim.basics.limits import MAX_MODEL_CELLS
from sim.markets.base import Standing
from sim.markets.prices import Prices
from sim.parts.component import Setpoints
from sim.plant import DAY_AHEAD, Plant, PlantInputs
from sim.time.window import Window


class NoPlanError(RunError):
    """The solver found no plan. The message says which limits conflict."""


def count_cells(plant: Plant, layout: Layout) -> int:
    return len(layout.shape.steps) * layout.scenarios * (len(plant.parts) + 1)


class DayModel:
    """A Pyomo model, loaded into its solver once."""

    def __init__(self, plant: Plant, layout: Layout, solver: SolverSettings) -> None:
        if (cells := count_cells(plant, layout)) > MAX_MODEL_CELLS:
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
        self.situation, sold = situation, len(situation.sold_mwh)
        # Where nothing can miss the position, the grid's own rows hold it, and can be named in a conflict.
        floor_mw, ceiling_mw = self.plant.bid_range_mw(
            situation.expected, situation.peaks, self.layout.imbalance
        )
        ceiling_mw = np.maximum(floor_mw, ceiling_mw)
        leeway_mw = 2 * (np.abs(floor_mw) + np.abs(ceiling_mw)) + 1
        standing = Standing(situation.span, {"position_mwh": situation.sold_mwh}, floor_mw, ceiling_mw)
        for name, market in self.plant.markets.items():
            self._put(model.markets[name], market.parameters(standing))
        leeway_mw += np.abs(
            np.concatenate([situation.sold_mwh / self.layout.shape.step_hours, floor_mw[sold:]])
        )
        if sold and self.layout.scenarios == 1:
            leeway_mw[sold:] = 0  # steps not yet sold can still be traded
        put(model.probability, situation.probabilities if self.layout.scenarios > 1 else 1.0)

        outcomes = situation.outcomes if self.layout.scenarios > 1 else [situation.expected]
        prices = [self.reprice(inputs, s) for s, inputs in enumerate(outcomes)]
        for s, inputs in enumerate(outcomes):
            self._put(model.scenario[s], inputs.grid)
            if self.layout.imbalance:
                put(model.scenario[s].leeway, leeway_mw)
        expected_prices = situation.prices(situation.expected) if len(outcomes) > 1 else prices[0]
        for name in self.plant.parts:
            if name in self.layout.shared:
                self._load_part(name, [(situation.expected, expected_prices)])
            else:
                self._load_part(name, list(zip(outcomes, prices, strict=True)))

    def _load_part(self, name: str, data: list[tuple[PlantInputs, Prices]]) -> None:
        situation, part = self.situation, self.plant.parts[name]
        self._windows[name] = [situation.window(name, *one, self.layout.imbalance) for one in data]
        for block, window in zip(self.pyomo.blocks[name], self._windows[name], strict=True):
            self._put(block, part.parameters(situation.states[name], window))

    def _put(self, block: Any, parameters: Mapping[str, ArrayLike]) -> None:
        for key, values in parameters.items():
            self.solver.set_values(self._find(block, key), values)

    def reprice(self, inputs: PlantInputs, s: int = 0) -> Prices:
        """Loads one scenario's market prices alone."""
        scenario, prices = self.pyomo.scenario[s], self.situation.prices(inputs)
        for name, market in self.plant.markets.items():
            self._put(scenario.markets[name], market.outcome_parameters(inputs.lookup))
        if self.layout.imbalance:
            self._put(
                scenario, {"long_price": np.minimum(prices.long, prices.short), "short_price": prices.short}
            )
        return prices

    def solve(self, log: Journal | None = None, purpose: str = "", node_limit: int | None = None) -> Solution:
        began = perf_counter()
        solution = self.solver.resolve(node_limit=node_limit)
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
        span = self.situation.span
        when = "" if conflict.step is None else f" by {span.calendar.stamp(span.start + conflict.step)}"
        return f"No plan meets these limits together{when}: {'; '.join(dict.fromkeys(named))}."

    def position_mwh(self) -> Array:
        return (
            self.solver.values(self.pyomo.markets[DAY_AHEAD].position) * self.layout.shape.step_hours
        ).round(9) + 0.0

    def power_mw(self, name: str) -> Array:
        """A part's expected power."""
        power_mw = np.array([self.solver.values(block.power) for block in self.pyomo.blocks[name]])
        return np.asarray(power_mw[0] if len(power_mw) == 1 else self.situation.probabilities @ power_mw)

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
