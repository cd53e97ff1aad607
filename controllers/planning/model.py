"""The Pyomo model that every optimizing policy shares. docs/model.md gives its equations."""

from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

from sim.basics.errors import InputError, suggest
from sim.parts.blocks import parameter
from sim.plant import Plant
from sim.time.window import Shape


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


def build_model(plant: Plant, layout: Layout) -> Any:
    """One position for all scenarios, and in each scenario a plant that meets it.

    `model.blocks[name]` lists a part's blocks: one if it is shared, or else one a scenario.
    """
    model, shape = pyo.ConcreteModel(), layout.shape
    model.markets = {}
    for number, (name, market) in enumerate(plant.markets.items()):
        model.add_component(f"market{number}", block := pyo.Block(concrete=True))
        market.build(block, shape)
        model.markets[name] = block

    model.blocks = {}
    for number, (name, part) in enumerate(plant.parts.items()):
        model.blocks[name] = []
        for copy in range(1 if name in layout.shared else layout.scenarios):
            model.add_component(f"part{number}_{copy}", block := pyo.Block(concrete=True, doc=name))
            part.build(block, shape)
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
    for number, (name, market) in enumerate(plant.markets.items()):
        scenario.add_component(f"market{number}", outcome := pyo.Block(concrete=True))
        market.build_outcome(outcome, model.markets[name], layout.shape)
        scenario.markets[name] = outcome
    cash = [outcome.cash for outcome in scenario.markets.values()]
    traded = [sum(outcome.sold[t] for outcome in scenario.markets.values()) for t in steps]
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
    scenario.balance = pyo.Constraint(
        steps,
        rule=lambda _, t: sum(block.power[t] for block in blocks.values()) == traded[t],
        doc="the energy balance",
    )
    _limit_grid(scenario, plant, blocks, traded, layout.shape)
    _limit_output(scenario, plant, blocks, layout.shape)
    scenario.profit = pyo.Expression(expr=sum(cash) - sum(block.cost for block in blocks.values()))
    scenario.end_value = pyo.Expression(expr=sum(getattr(block, "end_value", 0) for block in blocks.values()))


def _limit_grid(scenario: Any, plant: Plant, blocks: dict[str, Any], traded: list[Any], shape: Shape) -> None:
    def net(t: int) -> Any:
        return traded[t] - sum(blocks[name].power[t] for name in plant.contracts)

    if plant.grid.export_mw is not None:
        scenario.export_mw = parameter(shape.steps)
        scenario.exports = pyo.Constraint(
            shape.steps, rule=lambda b, t: net(t) <= b.export_mw[t], doc="grid.export_mw"
        )
    if plant.grid.import_mw is not None:
        scenario.import_mw = parameter(shape.steps)
        scenario.imports = pyo.Constraint(
            shape.steps, rule=lambda b, t: -net(t) <= b.import_mw[t], doc="grid.import_mw"
        )


def _limit_output(scenario: Any, plant: Plant, blocks: dict[str, Any], shape: Shape) -> None:
    """Firm contracts and smoothness limits, which both concern the generators' total."""
    firm = [blocks[name] for name, contract in plant.contracts.items() if contract.firm]
    limits = plant.smoothness
    if not firm and all(limit is None for _, limit in limits):
        return
    generators = [blocks[name] for name, asset in plant.assets.items() if asset.generates]
    output = scenario.output = pyo.Var(shape.steps)
    scenario.total = pyo.Constraint(
        shape.steps, rule=lambda _, t: output[t] == sum(b.power[t] for b in generators)
    )
    if firm:
        scenario.firm = pyo.Constraint(
            shape.steps,
            rule=lambda _, t: output[t] + sum(b.power[t] for b in firm) >= 0,
            doc="firm contracts",
        )

    days = {day.start: day for day in shape.days}
    scenario.day_mean = pyo.Var(list(days))
    scenario.averages = pyo.Constraint(
        list(days), rule=lambda b, d: len(days[d]) * b.day_mean[d] == sum(output[t] for t in days[d])
    )
    mean = [scenario.day_mean[day.start] for day in shape.days for _ in day]
    if (change := limits.max_change) is not None:
        scenario.smooth = pyo.Constraint(
            [t for t in shape.steps if t not in days],
            (1, -1),
            rule=lambda _, t, sign: sign * (output[t] - output[t - 1]) <= change * mean[t],
            doc="smoothness.max_change",
        )
    if (above := limits.max_above_mean) is not None:
        scenario.peak = pyo.Constraint(
            shape.steps, rule=lambda _, t: output[t] <= (1 + above) * mean[t], doc="smoothness.max_above_mean"
        )
    if (below := limits.max_below_mean) is not None:
        scenario.trough = pyo.Constraint(
            shape.steps, rule=lambda _, t: output[t] >= (1 - below) * mean[t], doc="smoothness.max_below_mean"
        )


def _build_objective(model: Any, layout: Layout) -> None:
    scenarios = range(layout.scenarios)
    model.probability = parameter(scenarios)
    outcome = [scenario.profit + scenario.end_value for scenario in model.scenario.values()]
    objective = sum(model.probability[s] * outcome[s] for s in scenarios)
    if layout.risk.beta:
        model.threshold = pyo.Var()
        model.shortfall = pyo.Var(scenarios, bounds=(0, None))
        model.tail = pyo.Constraint(scenarios, rule=lambda m, s: m.shortfall[s] >= m.threshold - outcome[s])
        expected_shortfall = sum(model.probability[s] * model.shortfall[s] for s in scenarios)
        objective += layout.risk.beta * (model.threshold - expected_shortfall / (1 - layout.risk.alpha))
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)
