"""One plant of a cascade: its keys, its limits and its Pyomo block."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyomo.core as pyo
from pydantic import Field, model_validator

from sim.assets.flexibility import Tranche
from sim.assets.headroom import Headroom
from sim.basics.quantity import Amount
from sim.basics.settings import Settings
from sim.parts.blocks import declare, falling_weights, parameter, soft_constraint
from sim.time.window import Shape
from sim.valuation.water import Lag, longest_lag, value_water

S_PER_H = 3600.0
_MW_PER_M3S_AND_M = 0.0098  # the density of water times gravity


class HydroPlant(Settings):
    """One dam, its reservoir and its turbines."""

    head_m: float = Field(gt=0, description="Height that the water falls.")
    efficiency: float = Field(gt=0, le=1, description="Share of the water's energy that becomes power.")
    min_flow_m3s: float = Field(0.0, ge=0, description="Least flow through the turbines.")
    max_flow_m3s: float = Field(gt=0, description="Most flow through the turbines.")
    min_volume_m3: float = Field(0.0, ge=0, description="Least water in the reservoir.")
    max_volume_m3: float = Field(ge=0, description="Most water in the reservoir.")
    initial_volume_m3: float = Field(ge=0, description="Water in the reservoir at the start.")
    final_volume_m3: float | None = Field(
        None, ge=0, description="Least water that plans leave in the reservoir at the period's end."
    )
    inflow_m3s: Amount = Field(0.0, description="Natural inflow, besides what comes from upstream.")
    environmental_flow_m3s: Amount = Field(
        0.0,
        description="Least flow that bypasses the turbines, and is served before them. A series varies it "
        "by season, and is known ahead.",
    )
    downstream: str | None = Field(
        None, description="The plant that receives its turbined and spilled water."
    )
    delay_hours: float = Field(0.0, ge=0, le=24 * 31, description="Time that the water takes to get there.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_flow_m3s > self.max_flow_m3s:
            raise ValueError("min_flow_m3s exceeds max_flow_m3s")
        if not self.min_volume_m3 <= self.initial_volume_m3 <= self.max_volume_m3:
            raise ValueError("initial_volume_m3 must lie between min_volume_m3 and max_volume_m3")
        final_m3 = self.final_volume_m3
        if final_m3 is not None and not self.min_volume_m3 <= final_m3 <= self.max_volume_m3:
            raise ValueError("final_volume_m3 must lie between min_volume_m3 and max_volume_m3")
        return self

    @property
    def mw_per_m3s(self) -> float:
        """The power that each m³/s through the turbines gives."""
        return _MW_PER_M3S_AND_M * self.efficiency * self.head_m

    @property
    def live_m3s_h(self) -> float:
        """The live storage, in hours of 1 m³/s. The model uses this unit to keep its numbers near 1."""
        return (self.max_volume_m3 - self.min_volume_m3) / S_PER_H

    def stored_m3s_h(self, volume_m3: float) -> float:
        """How much of the live storage is filled at some volume, in the same unit."""
        return (volume_m3 - self.min_volume_m3) / S_PER_H

    @property
    def final_m3s_h(self) -> float:
        """The live storage that must be filled at the period's end, in the same unit."""
        return self.stored_m3s_h(self.final_volume_m3) if self.final_volume_m3 else 0.0

    def under_final_m3(self, volume_m3: float) -> float:
        """By how much a volume is under the final one."""
        return max((self.final_volume_m3 or 0.0) - volume_m3, 0.0)

    def flow_range_m3s(self, share: Any) -> tuple[Any, Any]:
        """The least and most flow when a share of the turbines is in service: a number, or an array."""
        most_m3s = self.max_flow_m3s * share
        if isinstance(share, np.ndarray):
            return np.minimum(self.min_flow_m3s, most_m3s), most_m3s
        return min(self.min_flow_m3s, most_m3s), most_m3s

    def tranche(self, least_m3s: Any, most_m3s: Any) -> Tranche:
        """Its turbines between two flows, which draw cubic metres from its reservoir."""
        mw_per_m3s = self.mw_per_m3s
        return Tranche(least_m3s * mw_per_m3s, most_m3s * mw_per_m3s, 0.0, S_PER_H / mw_per_m3s)

    def headroom(
        self, flow_m3s: Any, stored_m3s_h: list[Any], missed_m3s: Any, least_m3s: Any, most_m3s: Any
    ) -> Headroom:
        """Its headroom in delivery or in a plan, given the water stored at the step's start and end.

        Upward reserve needs stored water. Downward reserve needs no room, because a full reservoir spills.
        `missed_m3s` is by how much the flow is under its minimum.
        """
        mw_per_m3s = self.mw_per_m3s
        return Headroom(
            up_mw=mw_per_m3s * (most_m3s - flow_m3s),
            down_mw=mw_per_m3s * (flow_m3s + missed_m3s - least_m3s),
            up_mwh=[mw_per_m3s * stored for stored in stored_m3s_h],
        )

    def lags(self, step_hours: float) -> list[Lag]:
        """When a release arrives downstream. A delay that falls between two steps is split over both."""
        whole, fraction = divmod(round(self.delay_hours / step_hours, 9), 1)
        sooner = Lag(int(whole), 1 - fraction)
        return [sooner, Lag(int(whole) + 1, fraction)] if fraction else [sooner]


class Feeder(NamedTuple):
    """A plant that releases straight into another, and its Pyomo block."""

    plant: HydroPlant
    block: Any


def build_dam(
    dam: Any, name: str, plant: HydroPlant, feeders: Sequence[Feeder], shape: Shape, has_outages: bool
) -> None:
    """Fills the block `dam` with a plant's `flow`, `spill`, `volume`, water balance and `end_value`."""
    steps = shape.steps
    hours = shape.step_hours
    dam.label = name  # for readers of the model
    dam.depth = max((feeder.block.depth + 1 for feeder in feeders), default=0)  # dams down from a source
    dam.may_run_dry = shape.soft_constraints and plant.min_flow_m3s > 0
    dam.initial = parameter()
    dam.inflow = parameter(steps)
    dam.most = parameter(steps) if has_outages else [plant.max_flow_m3s] * len(steps)
    dam.least = parameter(steps) if has_outages else [plant.min_flow_m3s] * len(steps)
    dam.flow = pyo.Var(steps, bounds=lambda d, t: (0 if d.may_run_dry else d.least[t], d.most[t]))
    dam.spill = pyo.Var(steps, bounds=(0, None))
    dam.volume = pyo.Var(steps, bounds=(0, plant.live_m3s_h))
    before = [dam.initial, *dam.volume.values()]
    arrivals = _planned_arrivals_m3s(feeders, shape)

    def balance(d: Any, t: int) -> Any:
        return d.volume[t] == before[t] + hours * (d.inflow[t] + arrivals[t] - d.flow[t] - d.spill[t])

    dam.balance = pyo.Constraint(
        steps, rule=balance, doc=f"water at '{name}' (min_flow_m3s and volume limits)"
    )
    declare(dam, level=dam.volume, balance=dam.balance)
    if dam.may_run_dry:
        _soften_min_flow(dam, plant, shape)
    if plant.environmental_flow_m3s:
        _build_environmental_flow(dam, name, plant, shape)
    if plant.final_m3s_h:
        _build_final_volume(dam, name, plant, shape)

    transit_steps = longest_lag(feeder.plant.lags(hours) for feeder in feeders)
    in_transit = [arrivals[len(steps) + later] for later in range(transit_steps)]
    upstream = [feeder.block for feeder in feeders]
    dam.end_value = pyo.Expression(
        expr=value_water(dam, before[-1], plant.live_m3s_h, in_transit, upstream, hours)
    )


def _planned_arrivals_m3s(feeders: Sequence[Feeder], shape: Shape) -> dict[int, Any]:
    """What the feeders release in the window, by the step in which it arrives. Other steps give 0."""
    arrivals: dict[int, Any] = defaultdict(int)
    for plant, block in feeders:
        for lag in plant.lags(shape.step_hours):
            for t in shape.steps:
                arrivals[t + lag.steps] += lag.share * (block.flow[t] + block.spill[t])
    return arrivals


def _soften_min_flow(dam: Any, plant: HydroPlant, shape: Shape) -> None:
    """Makes the minimum flow a soft constraint.

    In delivery the flow goes under its minimum only once the reservoir is empty. A plan does the same if it
    puts each miss off for as long as it can, from the top of the river down.
    """
    steps = shape.steps
    dam.missed = pyo.Var(steps, bounds=(0, plant.min_flow_m3s))
    dam.minimum = pyo.Constraint(steps, rule=lambda d, t: d.flow[t] + d.missed[t] >= d.least[t])
    missed_mwh = [shape.step_hours * plant.mw_per_m3s * m3s for m3s in dam.missed.values()]
    soft_constraint(dam, "min_flow_missed", missed_mwh, falling_weights(steps), order=dam.depth)


def _build_environmental_flow(dam: Any, name: str, plant: HydroPlant, shape: Shape) -> None:
    """Holds the spill to at least the parameter `environment.required`, as a soft constraint.

    It ranks with the minimum flow. Delivery serves it first in each step, but keeps no water back for a
    later step's. So a miss weighs more than the minimum flow's of that step, and less than the step before's.
    """
    steps = shape.steps
    block = dam.environment = pyo.Block(concrete=True)
    block.required = parameter(steps)
    missed_m3s: Any = [0.0] * len(steps)
    if shape.soft_constraints:
        missed_m3s = block.missed = pyo.Var(steps, bounds=lambda b, t: (0, b.required[t]))
        missed_mwh = [shape.step_hours * plant.mw_per_m3s * missed_m3s[t] for t in steps]
        weights = [weight + 0.5 / len(steps) for weight in falling_weights(steps)]
        soft_constraint(block, "min_flow_missed", missed_mwh, weights, order=dam.depth)
    block.holds = pyo.Constraint(
        steps,
        rule=lambda b, t: dam.spill[t] + missed_m3s[t] >= b.required[t],
        doc=f"environmental_flow_m3s at '{name}'",
    )


def _build_final_volume(dam: Any, name: str, plant: HydroPlant, shape: Shape) -> None:
    """Requires the volume `final.required` at the window's end, as a soft constraint."""
    last = shape.steps[-1]
    block = dam.final = pyo.Block(concrete=True)
    block.required = parameter()
    block.missed = pyo.Var(bounds=(0, None if shape.soft_constraints else 0))
    block.holds = pyo.Constraint(
        expr=dam.volume[last] + block.missed >= block.required, doc=f"final_volume_m3 at '{name}'"
    )
    soft_constraint(block, "final_level_missed", [0.0] * last + [plant.mw_per_m3s * block.missed])
