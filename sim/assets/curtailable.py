"""The curtailment of weather-driven output, which a renewable and a site's PV share."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from sim.assets.base import Step
from sim.basics.arrays import Array
from sim.parts.blocks import declare, parameter
from sim.parts.component import TOLERANCE, Setpoints, clip
from sim.time.window import Shape, Window


def build_output(block: Any, name: str, shape: Shape) -> None:
    """Adds the variable `name` for the output, from 0 to the parameter `available`.

    If the scenario allows no curtailment at will, only an export limit may take it under what is available.
    """
    block.available = parameter(shape.steps)
    may_curtail = shape.spill or shape.export_limit
    output = pyo.Var(shape.steps, bounds=lambda b, t: (0 if may_curtail else b.available[t], b.available[t]))
    block.add_component(name, output)
    declare(block, weather_output=output)
    if shape.export_limit and not shape.spill:
        block.export_relief = [block.available[t] - output[t] for t in shape.steps]


def ceilings(
    key: str, planned_mw: Array, available_mw: Array, capacity_mw: float, cost: Array | float, window: Window
) -> Setpoints:
    """Turns a planned output into the setpoints `key`, a ceiling on the output, and `covers`.

    The ceiling is the planned output where the plan curtails, or where a surplus would earn less than its
    marginal `cost`. Elsewhere the weather decides. `covers` lifts it for a deficit that would cost more.
    """
    is_capped = planned_mw < available_mw - TOLERANCE
    if window.spill:
        is_capped |= window.surplus_price < cost
    covers = is_capped & ((window.deficit_price > cost) | (not window.spill))
    return {key: np.where(is_capped, planned_mw, capacity_mw), "covers": covers.astype(float)}


def rule_ceiling(key: str, capacity_mw: float, cost: Array | float, window: Window) -> Setpoints:
    """The rule of thumb for the ceiling `key`: curtail fully where the price is under the marginal cost."""
    return {key: np.where(window.price < cost, 0.0, capacity_mw)} if window.spill else {}


def output_mw(key: str, available_mw: float, step: Step) -> float:
    """The output under the ceiling `key` and the headroom kept for reserve, before any relief."""
    free_mw = clip(available_mw - step.setpoint.get("spare_mw", 0.0), 0.0, available_mw)
    capped_mw = clip(step.setpoint.get(key, free_mw), 0.0, free_mw)
    return clip(capped_mw + step.deficit_mw, 0.0, free_mw)
