"""The Pyomo model that every optimizing policy shares. docs/model.md gives its equations."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from controllers.planning.connection import build_connection
from controllers.planning.obligations import hold_obligations
from controllers.planning.output import limit_output
from sim.basics.errors import InputError, suggest
from sim.parts.blocks import SOFT_CONSTRAINTS, parameter
from sim.plant import DAY_AHEAD, Plant
from sim.time.window import Shape

# Shares of the leeway, which is three times the widest bid.
_TANGENTS = np.append(0, 0.25 / 2.0 ** np.arange(7, -1, -1))


@dataclass(frozen=True)
class Risk:
    """The objective gains `beta` times the mean profit of the worst 1 − `alpha` of outcomes."""

    alpha: float = 0.95
    beta: float = 0.0


@dataclass(frozen=True)
class Layout:
    """All that a model's structure depends on, besides the plant."""

    shape: Shape
    scenarios: int = 1
    imbalance: bool = False
    shared: frozenset[str] = frozenset()  # parts with one block for all scenarios
    tied: frozenset[tuple[str, str]] = frozenset()  # (part, variable) equal across scenarios
    risk: Risk = Risk()
    markets: tuple[str, ...] = (DAY_AHEAD,)  # that are open or oblige the plant, in the plant's order
    held: frozenset[str] = frozenset()  # assets whose own limits conflict, and whose power is given


def build_model(plant: Plant, layout: Layout) -> Any:
    """One position for all scenarios, and in each scenario a plant that meets it.

    `model.blocks[name]` lists a part's blocks: one if it is shared, or else one a scenario.
    """
    model, shape = pyo.ConcreteModel(), layout.shape
    model.markets, position = {}, [0.0] * len(shape.steps)
    for number, name in enumerate(layout.markets):
        model.add_component(f"market{number}", block := pyo.Block(concrete=True))
        plant.markets[name].build(block, shape, position)
        model.markets[name], position = block, block.after

    model.blocks = {}
    for number, (name, part) in enumerate(plant.parts.items()):
        model.blocks[name] = []
        for copy in range(1 if name in layout.shared else layout.scenarios):
            model.add_component(f"part{number}_{copy}", block := pyo.Block(concrete=True, doc=name))
            if name in layout.held:
                block.given = parameter(shape.steps)
                block.power, block.cost = pyo.Expression(shape.steps, rule=lambda b, t: b.given[t]), 0.0
            else:
                part.build(block, shape)
            if name in plant.derated and name not in layout.held:
                block.derated_low, block.derated_high = parameter(shape.steps), parameter(shape.steps)
                block.derated = pyo.Constraint(
                    shape.steps,
                    rule=lambda b, t: (b.derated_low[t], b.power[t], b.derated_high[t]),
                    doc="availability",
                )
            block.net_worth = pyo.Expression(expr=getattr(block, "end_value", 0) - block.cost)
            model.blocks[name].append(block)
    _tie(model, layout)

    model.scenario = pyo.Block(range(layout.scenarios))
    for s, scenario in model.scenario.items():
        blocks = {name: copies[s % len(copies)] for name, copies in model.blocks.items()}
        _build_scenario(scenario, model, plant, blocks, layout)
    _build_objective(model, layout)
    return model


def _tie(model: Any, layout: Layout) -> None:
    model.ties = pyo.ConstraintList(doc="controller.first_stage")
    for name, key in sorted(layout.tied):
        first, *others = model.blocks[name]
        if key not in (variables := first.component_map(pyo.Var)):
            raise InputError(
                f"controller.first_stage: '{name}' has no variable '{key}'. {suggest(key, variables)}"
            )
        for other in others:
            for index, variable in variables[key].items():
                model.ties.add(other.component(key)[index] == variable)


def _build_scenario(scenario: Any, model: Any, plant: Plant, blocks: dict[str, Any], layout: Layout) -> None:
    steps, hours = layout.shape.steps, layout.shape.step_hours
    scenario.markets = {}
    for number, name in enumerate(layout.markets):
        scenario.add_component(f"market{number}", outcome := pyo.Block(concrete=True))
        plant.markets[name].build_outcome(outcome, model.markets[name], layout.shape)
        scenario.markets[name] = outcome
    cash = [outcome.cash for outcome in scenario.markets.values()]
    traded = [sum(outcome.sold[step] for outcome in scenario.markets.values()) for step in steps]
    if layout.imbalance:
        scenario.long_price, scenario.short_price = parameter(steps), parameter(steps)
        scenario.leeway = parameter(steps)
        scenario.long = pyo.Var(steps, bounds=lambda b, t: (0, b.leeway[t]))
        scenario.short = pyo.Var(steps, bounds=lambda b, t: (0, b.leeway[t]))
        traded = [traded[t] + scenario.long[t] - scenario.short[t] for t in steps]
        cash += [
            hours * (scenario.long_price[t] * scenario.long[t] - scenario.short_price[t] * scenario.short[t])
            for t in steps
        ]
        if slope := plant.market.imbalance.slope:
            cash.append(-slope * hours**2 * _squared_imbalance(scenario, steps))
    scenario.balance = pyo.Constraint(
        steps,
        rule=lambda _, t: sum(block.power[t] for block in blocks.values()) == traded[t],
        doc="the energy balance",
    )
    net = [traded[step] - sum(blocks[name].power[step] for name in plant.contracts) for step in steps]
    for name in (*plant.contracts, *plant.charges):
        plant.parts[name].link(blocks[name], blocks, net, layout.shape)
    cash.append(-build_connection(scenario, plant, blocks, net, layout.shape))
    limit_output(scenario, plant, blocks, layout.shape)
    if plant.obligations:
        providers = {name: blocks[name] for name in plant.providers if name not in layout.held}
        hold_obligations(scenario, plant, providers, net, layout.shape)
    scenario.profit = pyo.Expression(expr=sum(cash) - sum(block.cost for block in blocks.values()))
    end_value = sum(getattr(block, "end_value", 0) for block in blocks.values())
    scenario.net_worth = pyo.Expression(expr=scenario.profit + end_value)


def _squared_imbalance(scenario: Any, steps: range) -> Any:
    """Σ MW², by tangents. They never overstate it, so the optimum's bound holds."""
    parts = range(len(_TANGENTS))
    widths = np.diff([0, *(_TANGENTS[1:] + _TANGENTS[:-1]) / 2, 2]).tolist()
    scenario.missed = pyo.Var(steps, parts, bounds=lambda b, t, k: (0, widths[k] * b.leeway[t]))
    scenario.misses = pyo.Constraint(
        steps, rule=lambda b, t: sum(b.missed[t, k] for k in parts) == b.long[t] + b.short[t]
    )
    return sum(2 * float(_TANGENTS[k]) * scenario.leeway[t] * mw for (t, k), mw in scenario.missed.items())


def _build_objective(model: Any, layout: Layout) -> None:
    scenarios = range(layout.scenarios)
    model.probability = parameter(scenarios)
    outcome = [scenario.net_worth for scenario in model.scenario.values()]
    objective = sum(model.probability[s] * outcome[s] for s in scenarios)
    if layout.risk.beta:
        model.threshold = pyo.Var()
        model.shortfall = pyo.Var(scenarios, bounds=(0, None))
        model.tail = pyo.Constraint(scenarios, rule=lambda m, s: m.shortfall[s] >= m.threshold - outcome[s])
        expected_shortfall = sum(model.probability[s] * model.shortfall[s] for s in scenarios)
        objective += layout.risk.beta * (model.threshold - expected_shortfall / (1 - layout.risk.alpha))
    if layout.shape.soft_constraints:
        objective = _rank_last_resorts(model, objective)
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)


def _rank_last_resorts(model: Any, objective: Any) -> Any:
    """Parameters choose the objective, profit or the least use of one last resort, and cap the use of each.

    `model.resorts` names them by rank. `model.breach[k, t]` sums one over parts and scenarios.
    """
    by_rank = defaultdict(list)
    for block in model.block_data_objects():
        if one := getattr(block, "soft_constraint", None):
            by_rank[SOFT_CONSTRAINTS.index(one.name), one.order].append(one)
    of_rank, ranks = [by_rank[rank] for rank in sorted(by_rank)], range(len(by_rank))
    model.resorts = [alike[0].name for alike in of_rank]
    steps = range(max((len(alike[0].mwh) for alike in of_rank), default=0))
    model.breach = pyo.Expression(
        ranks, steps, rule=lambda _, k, t: sum(one.mwh[t] for one in of_rank[k] if t < len(one.mwh))
    )
    model.use = pyo.Expression(
        ranks,
        rule=lambda _, k: sum(
            w * mwh for one in of_rank[k] for w, mwh in zip(one.weights, one.mwh, strict=True)
        ),
    )
    model.wants_profit, model.shuns, model.most_use = parameter(), parameter(ranks), parameter(ranks)
    model.capped = pyo.Constraint(ranks, rule=lambda m, k: m.use[k] <= m.most_use[k])
    return model.wants_profit * objective - sum(model.shuns[k] * model.use[k] for k in ranks)
