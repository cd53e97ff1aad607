"""The grid connection in one scenario: its limits, and the charges on what its meter counts."""

from typing import Any

import pyomo.core as pyo

from sim.parts.blocks import declare, either_or, parameter, soft_constraint
from sim.plant import Plant
from sim.time.window import Shape


def build_connection(
    scenario: Any, plant: Plant, blocks: dict[str, Any], net_mw: list[Any], shape: Shape
) -> Any:
    """Adds the blocks `exports`, `imports` and `meter`, where the plant needs them. Returns the charges.

    `net_mw` is the assets' power by step, and the parameter `scenario.reach` bounds its size.
    """
    scenario.reach = parameter(shape.steps)
    scenario.may_shed = False  # whether `imports.relief` is there, the load that is shed
    for direction, sign in (("export", 1), ("import", -1)):
        if f"{direction}_mw" not in plant.grid.quantities():
            continue
        side = pyo.Block(concrete=True)
        scenario.add_component(f"{direction}s", side)
        # A part's block may offer to curtail as `export_relief`, and to shed load as `import_relief`.
        offered = [getattr(block, f"{direction}_relief", None) for block in blocks.values()]
        reliefs_mw = [relief_mw for relief_mw in offered if relief_mw]
        _limit(side, f"grid.{direction}_mw", [sign * mw for mw in net_mw], reliefs_mw, shape)
        if direction == "import" and reliefs_mw:
            scenario.may_shed = True
    if not plant.prices_export_apart:
        return 0.0
    charges = _meter(scenario, net_mw, shape)
    for name, contract in plant.export_offtakes.items():
        contract.tie_output(blocks[name], scenario.meter.exported, shape)
    return charges


def _limit(side: Any, key: str, flow_mw: list[Any], reliefs_mw: list[list[Any]], shape: Shape) -> None:
    """Holds the flow in one direction to the limit that the scenario file gives as `key`."""
    steps = shape.steps
    reach = side.parent_block().reach
    side.limit = parameter(steps)
    if shape.soft_constraints:
        side.over = pyo.Var(steps, bounds=(0, None))
        soft_constraint(side, "grid_overload", [shape.step_hours * mw for mw in side.over.values()])
        flow_mw = [flow_mw[t] - side.over[t] for t in steps]
    if not reliefs_mw:
        side.holds = pyo.Constraint(steps, rule=lambda b, t: flow_mw[t] <= b.limit[t], doc=key)
        return
    # Delivery sheds, or curtails without `spill`, only at the limit. So either that, or room to spare.
    side.relief = pyo.Var(steps, bounds=lambda _, t: (0, reach[t]))
    side.spare = pyo.Var(steps, bounds=lambda b, t: (0, reach[t] + b.limit[t]))
    side.holds = pyo.Constraint(steps, rule=lambda b, t: flow_mw[t] + b.spare[t] == b.limit[t], doc=key)
    declare(side, limit_with_slack=side.holds)
    side.total = pyo.Constraint(steps, rule=lambda b, t: b.relief[t] == sum(mw[t] for mw in reliefs_mw))
    either_or(side, side.relief, side.spare)


def _meter(scenario: Any, net_mw: list[Any], shape: Shape) -> Any:
    """Splits the net power into export and import. Returns the window's charges on both."""
    steps = shape.steps
    meter = scenario.meter = pyo.Block(concrete=True)
    meter.export_charge = parameter(steps)
    meter.import_charge = parameter(steps)
    meter.most_out = parameter(steps)
    meter.most_in = parameter(steps)
    meter.exported = pyo.Var(steps, bounds=lambda b, t: (0, b.most_out[t]))
    meter.imported = pyo.Var(steps, bounds=lambda b, t: (0, b.most_in[t]))
    meter.net = pyo.Constraint(steps, rule=lambda b, t: b.exported[t] - b.imported[t] == net_mw[t])
    either_or(meter, meter.exported, meter.imported)
    return shape.step_hours * sum(
        meter.export_charge[t] * meter.exported[t] + meter.import_charge[t] * meter.imported[t] for t in steps
    )
