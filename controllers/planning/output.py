"""Firm contracts and smoothness limits in one scenario. Both concern the generators' total."""

from collections.abc import Callable
from typing import Any

import pyomo.core as pyo

from sim.parts.blocks import parameter, soft_constraint
from sim.plant import Plant
from sim.time.window import Shape


def limit_output(scenario: Any, plant: Plant, blocks: dict[str, Any], shape: Shape) -> None:
    firm = [blocks[name] for name, contract in plant.banded.items() if contract.firm]
    limits, steps = plant.smoothness, shape.steps
    if not firm and all(limit is None for _, limit in limits):
        return
    output = scenario.output = pyo.Var(steps)
    scenario.total = pyo.Constraint(
        steps, rule=lambda _, t: output[t] == sum(blocks[name].power[t] for name in plant.generators)
    )

    def limit(name: str, excesses: Callable[[int], list[Any]], within: range = steps) -> None:
        """No excess may be positive, but as the last resort `name`."""
        scenario.add_component(name.replace(".", "_"), rule := pyo.Block(concrete=True))
        over: Any = [0.0] * len(within)
        if shape.soft_constraints:
            over = rule.over = pyo.Var(within, bounds=(0, None))
            soft_constraint(rule, name, [shape.step_hours * mw for mw in over.values()])
        rows = {(t, n): excess <= over[t] for t in within for n, excess in enumerate(excesses(t))}
        rule.holds = pyo.Constraint(list(rows), rule=rows, doc=name)

    if firm:
        limit("firm_uncovered", lambda t: [-sum(block.power[t] for block in firm) - output[t]])

    days = {day.start: day for day in shape.days}
    scenario.day_mean = pyo.Var(list(days))
    scenario.averages = pyo.Constraint(
        list(days), rule=lambda b, d: len(days[d]) * b.day_mean[d] == sum(output[t] for t in days[d])
    )
    mean = [scenario.day_mean[day.start] for day in shape.days for _ in day]
    if (share := limits.max_change) is not None:
        # `follows` is 0 where nothing came before the window.
        scenario.before, scenario.follows = parameter(), parameter()

        def changes(t: int) -> list[Any]:
            change = output[t] - output[t - 1] if t else scenario.follows * (output[0] - scenario.before)
            return [sign * change - share * mean[t] * (1 if t else scenario.follows) for sign in (1, -1)]

        limit("first_change", changes, range(1))
        limit("smoothness.max_change", lambda t: changes(t) if t else [])
    if (above := limits.max_above_mean) is not None:
        limit("smoothness.max_above_mean", lambda t: [output[t] - (1 + above) * mean[t]])
    if (below := limits.max_below_mean) is not None:
        limit("smoothness.max_below_mean", lambda t: [(1 - below) * mean[t] - output[t]])
