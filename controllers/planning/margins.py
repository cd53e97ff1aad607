"""The Pyomo rows of a margin, which a plan keeps in a stock against forecast error.

For each step, with `floor` from the stock's corridor:

    level + lack ≥ floor,    lack ≥ 0,    and each unit of lack costs `lack_price`

That cost is no cash. It only steers the plan, as a terminal value does.
"""

from typing import Any, NamedTuple

import pyomo.core as pyo

from sim.basics.arrays import Array
from sim.basics.errors import RunError
from sim.parts.blocks import parameter
from sim.time.window import Shape


class Margin(NamedTuple):
    """The floor under one variable of an asset's block, by step, and the price of each unit that lacks."""

    asset: str
    variable: str
    floor: Array
    lack_price: float


def build_margin(block: Any, variable: str, shape: Shape) -> Any:
    """Adds the equation above for one variable of an asset's block, and returns the cost of what lacks."""
    level = block.find_component(variable)
    if level is None:
        raise RunError(f"The block of '{block.doc}' has nothing named '{variable}'. Declare it in build().")
    margin = pyo.Block(concrete=True)
    block.add_component(margin_block_name(variable), margin)
    margin.floor = parameter(shape.steps)
    margin.lack_price = parameter()
    margin.lack = pyo.Var(shape.steps, bounds=(0, None))
    margin.kept = pyo.Constraint(
        shape.steps, rule=lambda b, t: level[t] + b.lack[t] >= b.floor[t], doc="the margin for forecast error"
    )
    return margin.lack_price * sum(margin.lack.values())


def margin_block_name(variable: str) -> str:
    """The name of the block that `build_margin` adds."""
    return f"{variable.replace('.', '_')}_margin"
