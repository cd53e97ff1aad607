"""Power from the weather that can be turned down, as a renewable and a site's PV have it."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from sim.assets.base import Step
from sim.basics.arrays import Array
from sim.parts.blocks import parameter
from sim.parts.component import TOLERANCE, Setpoints, clip
from sim.time.window import Shape, Window


def build_output(block: Any, name: str, shape: Shape) -> None:
    """Adds the variable `name`, from 0 to `available`. Without `spill`, only an export limit curtails it."""
    block.available = parameter(shape.steps)
    may_curtail = shape.spill or shape.export_limit
    output = pyo.Var(shape.steps, bounds=lambda b, t: (0 if may_curtail else b.available[t], b.available[t]))
    block.add_component(name, output)
    if shape.export_limit and not shape.spill:
        block.export_relief = [block.available[t] - output[t] for t in shape.steps]


def ceilings(
    key: str, planned_mw: Array, available_mw: Array, capacity_mw: float, cost: Array | float, window: Window
) -> Setpoints:
    """A ceiling holds back a surplus that would not pay. It is lifted to cover a deficit that costs more."""
    held_back = planned_mw < available_mw - TOLERANCE
    if window.spill:
        held_back |= window.surplus_price < cost
    covers = held_back & ((window.deficit_price > cost) | (not window.spill))
    return {key: np.where(held_back, planned_mw, capacity_mw), "covers": covers.astype(float)}


def rule_ceiling(key: str, capacity_mw: float, cost: Array | float, window: Window) -> Setpoints:
    return {key: np.where(window.price < cost, 0.0, capacity_mw)} if window.spill else {}


def output_mw(key: str, available_mw: float, step: Step) -> float:
    """What it gives before any grid limit has its say."""
    free_mw = clip(available_mw - step.setpoint.get("spare_mw", 0.0), 0.0, available_mw)
    return clip(clip(step.setpoint.get(key, free_mw), 0.0, free_mw) + step.deficit_mw, 0.0, free_mw)
