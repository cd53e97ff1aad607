"""One plant of a cascade: its keys and its Pyomo block."""

from collections import defaultdict
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from pydantic import Field, model_validator

from sim.assets.headroom import Headroom
from sim.basics.quantity import Amount
from sim.basics.settings import Settings
from sim.parts.blocks import parameter, soft_constraint
from sim.parts.stocks import value_stock
from sim.time.window import Shape

S_PER_H = 3600.0


class HydroPlant(Settings):
    """One dam and its turbines."""

    head_m: float = Field(gt=0, description="Height that the water falls.")
    efficiency: float = Field(gt=0, le=1, description="Share of the water's energy that becomes power.")
    min_flow_m3s: float = Field(0.0, ge=0, description="Least flow through the turbines.")
    max_flow_m3s: float = Field(gt=0, description="Most flow through the turbines.")
    min_volume_m3: float = Field(0.0, ge=0, description="Least water in the reservoir.")
    max_volume_m3: float = Field(ge=0, description="Most water in the reservoir.")
    initial_volume_m3: float = Field(ge=0, description="Water in the reservoir at the start.")
    inflow_m3s: Amount = Field(0.0, description="Natural inflow, besides what comes from upstream.")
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
        return self

    @property
    def mw_per_m3s(self) -> float:
        return 0.0098 * self.efficiency * self.head_m

    @property
    def live_m3s_h(self) -> float:
        """The usable volume, in hours of 1 m³/s. The model uses this unit to keep its numbers near 1."""
        return (self.max_volume_m3 - self.min_volume_m3) / S_PER_H

    def flow_range_m3s(self, share: Any) -> tuple[Any, Any]:
        """Through the turbines that are in service."""
        most_m3s, least = self.max_flow_m3s * share, np.minimum if isinstance(share, np.ndarray) else min
        return least(self.min_flow_m3s, most_m3s), most_m3s

    def room(
        self, flow_m3s: Any, live_m3s_h: list[Any], missed_m3s: Any, least_m3s: Any, most_m3s: Any
    ) -> Headroom:
        """Upward it needs stored water. Downward a full reservoir spills."""
        mw = self.mw_per_m3s
        down_mw = mw * (flow_m3s + missed_m3s - least_m3s)
        return Headroom(mw * (most_m3s - flow_m3s), down_mw, [mw * live for live in live_m3s_h])

    def lags(self, step_hours: float) -> list[tuple[int, float]]:
        """After how many steps each share of a release arrives. A delay between two steps is split."""
        whole, part = divmod(round(self.delay_hours / step_hours, 9), 1)
        return [(lag, share) for lag, share in ((int(whole), 1 - part), (int(whole) + 1, part)) if share]


def longest_lag(feeders: list[HydroPlant], step_hours: float) -> int:
    return max((lag for feeder in feeders for lag, _ in feeder.lags(step_hours)), default=0)


def build_dam(
    dam: Any,
    name: str,
    plant: HydroPlant,
    feeders: list[tuple[Any, HydroPlant]],
    shape: Shape,
    has_outages: bool,
) -> None:
    """`dam.end_value` is what its turbines will yet earn from all the water that is above them."""
    steps, hours = shape.steps, shape.step_hours
    dam.label, dam.stock_unit = name, "m³/s·h"  # for readers of the model
    may_run_dry = shape.soft_constraints and plant.min_flow_m3s > 0
    dam.initial, dam.inflow, dam.on_its_way = parameter(), parameter(steps), parameter()
    dam.most = parameter(steps) if has_outages else [plant.max_flow_m3s] * len(steps)
    dam.least = parameter(steps) if has_outages else [plant.min_flow_m3s] * len(steps)
    dam.flow = pyo.Var(steps, bounds=lambda d, t: (0 if may_run_dry else d.least[t], d.most[t]))
    dam.spill = pyo.Var(steps, bounds=(0, None))
    dam.volume = pyo.Var(steps, bounds=(0, plant.live_m3s_h))
    before = [dam.initial, *dam.volume.values()]
    arrivals: dict[int, Any] = defaultdict(int)
    for source, feeder in feeders:
        for lag, share in feeder.lags(hours):
            for t in steps:
                arrivals[t + lag] += share * (source.flow[t] + source.spill[t])
    dam.balance = pyo.Constraint(
        steps,
        rule=lambda d, t: (
            d.volume[t] == before[t] + hours * (d.inflow[t] + arrivals[t] - d.flow[t] - d.spill[t])
        ),
        doc=f"water at '{name}' (min_flow_m3s and volume limits)",
    )

    dam.depth = max((source.depth + 1 for source, _ in feeders), default=0)
    if may_run_dry:
        _let_run_dry(dam, plant, dam.depth, shape)

    # The balance runs on while water is in transit, and must end with a reserve for later minimum flows.
    # Both rest on guesses, so water may be lacking, at a price above any sale.
    later = range(longest_lag([feeder for _, feeder in feeders], hours))
    in_transit = [arrivals[len(steps) + j] for j in later]
    dam.later_gain, dam.reserve, dam.lack_cost = parameter(later), parameter(), parameter()
    dam.later_volume = pyo.Var(later, bounds=(0, plant.live_m3s_h))
    dam.lack = pyo.Var(range(len(later) + 1), bounds=(0, None))
    held = [before[-1], *dam.later_volume.values()]
    dam.later_balance = pyo.Constraint(
        later,
        rule=lambda d, j: held[j + 1] <= held[j] + hours * (d.later_gain[j] + in_transit[j]) + d.lack[j],
    )
    dam.reserved = pyo.Constraint(expr=held[-1] + dam.lack[len(later)] >= dam.reserve)
    dam.above = pyo.Expression(
        expr=before[-1]
        + hours * sum(in_transit)
        + dam.on_its_way
        + sum(source.above for source, _ in feeders)
    )
    dam.end_value = pyo.Expression(expr=value_stock(dam, dam.above) - dam.lack_cost * sum(dam.lack.values()))


def _let_run_dry(dam: Any, plant: HydroPlant, depth: int, shape: Shape) -> None:
    """In delivery the flow goes under its minimum only once the reservoir is empty.

    So it does in a plan that puts each miss off for as long as it can, from the top of the river down.
    """
    steps, hours = shape.steps, shape.step_hours
    dam.missed = pyo.Var(steps, bounds=(0, plant.min_flow_m3s))
    dam.minimum = pyo.Constraint(steps, rule=lambda d, t: d.flow[t] + d.missed[t] >= d.least[t])
    missed_mwh = [hours * plant.mw_per_m3s * m3s for m3s in dam.missed.values()]
    soft_constraint(dam, "min_flow_missed", missed_mwh, [2 - t / len(steps) for t in steps], depth)
