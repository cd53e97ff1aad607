"""The grid connection in one scenario: its limits, and the charges on what its meter counts."""

from typing import Any

import pyomo.core as pyo

from sim.parts.blocks import either_or, parameter, soft_constraint
from sim.plant import Plant
from sim.time.window import Shape


def build_connection(
    scenario: Any, plant: Plant, blocks: dict[str, Any], net: list[Any], shape: Shape
) -> Any:
    """Returns the window's charges. `net` is the assets' power by step, and `scenario.reach` exceeds it."""
    scenario.reach = parameter(shape.steps)
    for key, sign in (("export", 1), ("import", -1)):
        if f"{key}_mw" in plant.grid.quantities():
            scenario.add_component(f"{key}s", side := pyo.Block(concrete=True))
            relief = [found for block in blocks.values() if (found := getattr(block, f"{key}_relief", None))]
            _limit(side, f"grid.{key}_mw", [sign * mw for mw in net], relief, shape)
    return _meter(scenario, net, shape) if plant.market.has_tariffs else 0.0


def _limit(side: Any, key: str, flow: list[Any], relief: list[list[Any]], shape: Shape) -> None:
    steps, reach = shape.steps, side.parent_block().reach
    side.limit = parameter(steps)
    if shape.soft_constraints:
        side.over = pyo.Var(steps, bounds=(0, None))
        soft_constraint(side, "grid_overload", [shape.step_hours * mw for mw in side.over.values()])
        flow = [flow[t] - side.over[t] for t in steps]
    if not relief:
        side.holds = pyo.Constraint(steps, rule=lambda b, t: flow[t] <= b.limit[t], doc=key)
        return
    # Delivery sheds, or curtails without `spill`, only at the limit. So either that, or room to spare.
    side.relief = pyo.Var(steps, bounds=lambda _, t: (0, reach[t]))
    side.spare = pyo.Var(steps, bounds=lambda b, t: (0, reach[t] + b.limit[t]))
    side.holds = pyo.Constraint(steps, rule=lambda b, t: flow[t] + b.spare[t] == b.limit[t], doc=key)
    side.total = pyo.Constraint(steps, rule=lambda b, t: b.relief[t] == sum(mw[t] for mw in relief))
    either_or(side, side.relief, side.spare)


def _meter(scenario: Any, net: list[Any], shape: Shape) -> Any:
    steps, meter = shape.steps, pyo.Block(concrete=True)
    scenario.meter = meter
    meter.export_charge, meter.import_charge = parameter(steps), parameter(steps)
    meter.most_out, meter.most_in = parameter(steps), parameter(steps)
    meter.exported = pyo.Var(steps, bounds=lambda b, t: (0, b.most_out[t]))
    meter.imported = pyo.Var(steps, bounds=lambda b, t: (0, b.most_in[t]))
    meter.net = pyo.Constraint(steps, rule=lambda b, t: b.exported[t] - b.imported[t] == net[t])
    either_or(meter, meter.exported, meter.imported)
    return shape.step_hours * sum(
        meter.export_charge[t] * meter.exported[t] + meter.import_charge[t] * meter.imported[t] for t in steps
    )
