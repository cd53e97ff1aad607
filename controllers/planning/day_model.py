"""One built Pyomo model: it is filled with a situation's numbers, solved, and read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controllers.planning.inputs import OptimizationInputs
from controllers.planning.model import Layout, build_model
from controllers.solver import SolverSettings, make_solver
from controllers.solver.contents import owner_of
from controllers.solver.search import Solution
from sim.basics.arrays import Array
from sim.basics.errors import InputError, RunError
from sim.basics.limits import MAX_MODEL_CELLS
from sim.delivery import dry_run, rows
from sim.markets.prices import Prices
from sim.parts.component import TOLERANCE, Setpoints
from sim.plant import DAY_AHEAD, Plant, PlantInputs
from sim.reserve_allocation import PLANNED_ACTIVATION
from sim.valuation import terminal_parameters

_LEAST_BREACH_MWH = 1e-4


class NoPlanError(RunError):
    """The solver found no plan. The message says which limits conflict, and `part` whose own they all are."""

    def __init__(self, message: str, part: str | None = None) -> None:
        super().__init__(message)
        self.part = part


def count_cells(plant: Plant, layout: Layout) -> int:
    return len(layout.shape.steps) * layout.scenarios * (len(plant.parts) + 1)


def refuse_too_large(plant: Plant, layout: Layout) -> None:
    if (cells := count_cells(plant, layout)) > MAX_MODEL_CELLS:
        raise InputError(
            f"The model would have {cells:,} cells (steps × scenarios × parts), over the limit of "
            f"{MAX_MODEL_CELLS:,}. Use a shorter period, longer steps or fewer scenarios."
        )


class DayModel:
    """A Pyomo model, loaded into its solver once."""

    def __init__(self, plant: Plant, layout: Layout, solver: SolverSettings) -> None:
        refuse_too_large(plant, layout)
        self.plant, self.layout = plant, layout
        self.pyomo = build_model(plant, layout)
        self.solver = make_solver(solver)
        self.solver.set_instance(self.pyomo)
        self.solution = Solution("failed")
        self._components: dict[tuple[int, str], Any] = {}
        self._data: dict[str, list[tuple[PlantInputs, Prices]]] = {}

    def _find(self, block: Any, name: str) -> Any:
        if (key := (id(block), name)) not in self._components:
            if (component := block.find_component(name)) is None:
                raise RunError(
                    f"The block of '{block.doc}' has nothing named '{name}'. Declare it in build()."
                )
            self._components[key] = component
        return self._components[key]

    def load(self, situation: OptimizationInputs) -> None:
        model, put = self.pyomo, self.solver.set_values
        self.inputs = situation
        outcomes = situation.scenarios if self.layout.scenarios > 1 else [situation.expected]
        standings = situation.standings()
        self._standings, floor_mw, ceiling_mw = (
            standings,
            standings[DAY_AHEAD].low_mw,
            standings[DAY_AHEAD].high_mw,
        )
        for name, standing in standings.items():
            self._put(model.markets[name], self.plant.markets[name].parameters(standing))
        put(model.probability, situation.probabilities if self.layout.scenarios > 1 else 1.0)

        prices = [self.reprice(inputs, s) for s, inputs in enumerate(outcomes)]
        for s, inputs in enumerate(outcomes):
            self._load_plant(model.scenario[s], inputs, np.abs(floor_mw) + np.abs(ceiling_mw))
        expected_prices = situation.prices(situation.expected) if len(outcomes) > 1 else prices[0]
        for name in self.plant.parts:
            if name in self.layout.shared:
                self._load_part(name, [(situation.expected, expected_prices)])
            else:
                self._load_part(name, list(zip(outcomes, prices, strict=True)))

    def _load_plant(self, scenario: Any, inputs: PlantInputs, bid_reach_mw: Array) -> None:
        situation, plant = self.inputs, self.plant
        values: dict[str, ArrayLike] = {
            f"{key[:-3]}s.limit": limit_mw for key, limit_mw in inputs.grid.items()
        }
        reach_mw = 0.0
        if inputs.grid or plant.market.has_tariffs:
            low_mw, high_mw = plant.power_range_mw(inputs, situation.peaks)
            values["reach"] = reach_mw = high_mw - low_mw
            if plant.market.has_tariffs:
                values |= {"meter.most_out": max(high_mw, 0.0), "meter.most_in": max(-low_mw, 0.0)}
        if self.layout.imbalance:
            leeway_mw, sold = 3 * bid_reach_mw + reach_mw + 1, len(situation.sold_mwh)
            leeway_mw[:sold] += np.abs(situation.sold_mwh) / self.layout.shape.step_hours
            shape = self.layout.shape
            if (
                sold
                and self.layout.scenarios == 1
                and not (shape.soft_constraints or plant.market.is_coarse(shape.step_hours))
            ):
                leeway_mw[sold:] = 0  # steps not yet sold can still be traded
            values["leeway"] = leeway_mw
        if plant.smoothness.max_change is not None:
            values |= {"before": situation.output_mw or 0.0, "follows": situation.output_mw is not None}
        self._put(scenario, values)

    def _load_part(self, name: str, data: list[tuple[PlantInputs, Prices]]) -> None:
        situation, part = self.inputs, self.plant.parts[name]
        self._data[name] = data
        for block, (inputs, prices) in zip(self.pyomo.blocks[name], data, strict=True):
            window = situation.window(name, inputs, prices, self.layout.imbalance)
            if name in self.layout.held:
                alone = Plant(self.plant.market, {name: self.plant.assets[name]})
                plan = {name: part.rule(situation.states[name], window)}
                delivered = dry_run(alone, situation.states, plan, replace(inputs, grid={}))
                self._put(block, {"given": [step.outcomes[name].power_mw for step in delivered]})
            else:
                self._put(block, part.parameters(situation.states[name], window))
                self._put(block, terminal_parameters(part, situation.states[name], window))
            if name in self.plant.derated and name not in self.layout.held:
                steps = rows(window.inputs, window.span.steps)
                low_mw, high_mw = np.array([self.plant.derated_range_mw(name, step) for step in steps]).T
                self._put(block, {"derated_low": low_mw, "derated_high": high_mw})

    def _put(self, block: Any, parameters: Mapping[str, ArrayLike]) -> None:
        for key, values in parameters.items():
            self.solver.set_values(self._find(block, key), values)

    def reprice(self, inputs: PlantInputs, s: int = 0) -> Prices:
        """Loads one scenario's market prices alone."""
        scenario, prices = self.pyomo.scenario[s], self.inputs.prices(inputs)
        for name, standing in self._standings.items():
            self._put(
                scenario.markets[name], self.plant.markets[name].outcome_parameters(standing, inputs.lookup)
            )
        if self.layout.imbalance:
            self._put(
                scenario, {"long_price": np.minimum(prices.long, prices.short), "short_price": prices.short}
            )
        if self.plant.market.has_tariffs:
            self._put(
                scenario.meter, {"export_charge": prices.export_charge, "import_charge": prices.import_charge}
            )
        return prices

    def solve(self, node_limit: int | None = None) -> Solution:
        """With last resorts, it finds the least use of each in turn, and then the most profit."""
        model, put = self.pyomo, self.solver.set_values
        if not self.layout.shape.soft_constraints:
            return self.solver.resolve(node_limit=node_limit)
        caps_mwh, ranks = np.full(len(model.resorts), np.inf), np.arange(len(model.resorts))

        def seek(rank: int) -> Solution:
            put(model.wants_profit, rank == len(ranks))
            put(model.shuns, ranks == rank)
            for _ in range(3 if rank else 1):
                put(model.most_use, caps_mwh)
                if (found := self.solver.resolve(improve=bool(rank))).x is not None:
                    break
                caps_mwh[:] += 1e-5 * (
                    1 + caps_mwh
                )  # an external solver's tolerance may have cut the plan off
            return found

        stopped = False
        for rank in range(len(ranks)):
            needless = rank and self.solver.values(model.use)[rank] < 1e-9
            if not needless and (solution := seek(rank)).x is None:
                return solution
            stopped |= solution.status == "limit"
            caps_mwh[rank] = self.solver.values(model.use)[rank] * (1 + 1e-9) + 1e-8
        solution = seek(len(ranks))
        # Its bound holds only for the breaches that were found.
        return replace(solution, status="limit") if stopped and solution.x is not None else solution

    def breaches_mwh(self) -> dict[str, Array]:
        """The last resorts that the solved plan uses, by step, summed over its scenarios."""
        if not getattr(self.pyomo, "resorts", None):
            return {}
        by_rank = self.solver.values(self.pyomo.breach).reshape(len(self.pyomo.resorts), -1)
        used: dict[str, Array] = {}
        for name, mwh in zip(
            self.pyomo.resorts, np.where(by_rank > _LEAST_BREACH_MWH, by_rank, 0.0), strict=True
        ):
            if mwh.any():
                used[name] = used.get(name, 0.0) + mwh
        return used

    def sheds_load(self) -> bool:
        sides = [getattr(scenario, "imports", None) for scenario in self.pyomo.scenario.values()]
        return any(
            self.solver.values(side.relief).max() > TOLERANCE
            for side in sides
            if side is not None and hasattr(side, "relief")
        )

    def unmet_smoothness(self, steps: int) -> str | None:
        """Names the smoothness limits that the solved plan has to break in its first `steps`."""
        broken = {
            n: mwh
            for n, mwh in self.breaches_mwh().items()
            if n.startswith("smoothness.") and mwh[:steps].any()
        }
        if not broken:
            return None
        span, first = self.inputs.span, min(int(mwh.nonzero()[0][0]) for mwh in broken.values())
        return f"No plan meets {' and '.join(broken)} at {span.calendar.stamp(span.start + first)}."

    def explain(self) -> NoPlanError:
        conflict = self.solver.conflict()
        if not conflict.constraints:
            return NoPlanError(
                "The solver found no plan, although no limits conflict. "
                "Raise solver.node_limit, or bound every variable of your own asset."
            )
        named, owners = [], set()
        for group in conflict.constraints:
            if owner := owner_of(group):
                named.append(f"{owner}: {group.doc or group.local_name}")
                owners.add(owner)
            elif group.doc:
                named.append(group.doc)
        span = self.inputs.span
        when = "" if conflict.step is None else f" by {span.calendar.stamp(span.start + conflict.step)}"
        message = f"No plan meets these limits together{when}: {'; '.join(dict.fromkeys(named))}."
        return NoPlanError(message, owners.pop() if len(owners) == 1 else None)

    def position_mwh(self, market: str = DAY_AHEAD) -> Array:
        return (self.solver.values(self.pyomo.markets[market].position) * self.layout.shape.step_hours).round(
            9
        ) + 0.0

    def award_mw(self, market: str) -> Array:
        return self.solver.values(self.pyomo.markets[market].award).clip(0)

    def lacking_mw(self, market: str) -> Array:
        """Of a reserve's award, what the plan does not hold."""
        return self.solver.values(self.pyomo.scenario[0].markets[market].lacking).clip(0)

    def power_mw(self, name: str) -> Array:
        """A part's expected power."""
        power_mw = [self.solver.values(block.power) for block in self.pyomo.blocks[name]]
        return power_mw[0] if len(power_mw) == 1 else self.inputs.probabilities @ np.array(power_mw)

    def profits(self) -> Array:
        """Each scenario's profit within the window."""
        return np.concatenate(
            [self.solver.values(scenario.profit) for scenario in self.pyomo.scenario.values()]
        )

    def worth(self, name: str | None = None) -> float:
        """In a model of one scenario, the end value less the costs of one part, or the whole plan's worth."""
        block = self.pyomo.scenario[0] if name is None else self.pyomo.blocks[name][0]
        return float(self.solver.values(block.net_worth)[0])

    def setpoints(self, name: str, s: int = 0) -> Setpoints:
        situation, part, blocks = self.inputs, self.plant.parts[name], self.pyomo.blocks[name]
        importing = None
        if self.plant.market.has_tariffs:
            importing = self.solver.values(self.pyomo.scenario[s].meter.imported) > TOLERANCE
        window = situation.window(name, *self._data[name][s % len(blocks)], self.layout.imbalance, importing)
        if name in self.layout.held:
            return part.rule(situation.states[name], window)
        calls = {}
        if name in self.plant.providers:
            obligations = self.pyomo.scenario[s].obligations
            window = replace(window, spare_mw=self.solver.values(obligations.spare[name]).clip(0))
            calls = {
                PLANNED_ACTIVATION[sign]: self.solver.values(mw)
                for sign, mw in obligations.calls.get(name, {}).items()
            }
            if calls:  # what a call takes is no longer spare
                window = replace(
                    window, spare_mw=(window.spare_mw - calls["up_call_mw"] + calls["down_call_mw"]).clip(0)
                )
        return (
            part.setpoints(lambda key: self.solver.values(self._find(blocks[s % len(blocks)], key)), window)
            | calls
        )
