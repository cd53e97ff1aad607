"""Physics: what the plant does in one step, given its plan and the data."""

from collections.abc import Mapping
from dataclasses import dataclass

from sim.assets import Step
from sim.basics.arrays import Array
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Values
from sim.plant import Plant, PlantInputs, States

Plan = dict[str, Setpoints]  # by asset or contract


@dataclass(slots=True)
class Delivered:
    outcomes: dict[str, Outcome]
    imbalance_mwh: float  # surplus is positive
    overload_mw: float  # beyond a grid limit, after every asset gave way

    @property
    def states(self) -> States:
        return {name: outcome.state for name, outcome in self.outcomes.items()}


def rows(columns: Mapping[str, Array], steps: int) -> list[Values]:
    """Turns arrays into one small dictionary of plain floats a step, which is faster to step through."""
    if not columns:
        return [{}] * steps
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


class Delivery:
    """Steps a plant through a span under one version of the data."""

    def __init__(self, plant: Plant, inputs: PlantInputs) -> None:
        self._plant, self._hours = plant, inputs.span.calendar.step_hours
        self._inputs = {name: rows(columns, inputs.span.steps) for name, columns in inputs.parts.items()}
        self._grid = rows(inputs.grid, inputs.span.steps)

    def step(
        self, t: int, states: States, plan: Mapping[str, Values], position_mwh: float | None
    ) -> Delivered:
        """Step `t` of the span. With no position, contracts keep to their plan and the rest is surplus."""
        plant, hours, inputs = self._plant, self._hours, self._inputs
        outcomes = {
            name: asset.step(states[name], Step(plan[name], inputs[name][t], hours))
            for name, asset in plant.assets.items()
        }
        overload_mw = self._relieve(t, states, plan, outcomes) if self._grid[t] else 0.0
        net_mw = sum(outcome.power_mw for outcome in outcomes.values())

        surplus_mw = 0.0
        if position_mwh is not None:
            planned_mw = sum(c.planned_mw(plan[name], inputs[name][t]) for name, c in plant.contracts.items())
            surplus_mw = net_mw - planned_mw - position_mwh / hours
        for name, contract in plant.contracts.items():
            outcomes[name] = done = contract.step(
                states[name], plan[name], inputs[name][t], hours, surplus_mw
            )
            surplus_mw += done.power_mw + contract.planned_mw(plan[name], inputs[name][t])
            net_mw += done.power_mw
        return Delivered(outcomes, net_mw * hours - (position_mwh or 0.0), overload_mw)

    def _relieve(
        self, t: int, states: States, plan: Mapping[str, Values], outcomes: dict[str, Outcome]
    ) -> float:
        """Moves assets off their plan until the grid limits hold, and returns what is still over."""
        limits = self._grid[t]

        def overload_mw() -> float:
            net_mw = sum(outcome.power_mw for outcome in outcomes.values())
            above_mw, below_mw = (
                net_mw - limits.get("export_mw", net_mw),
                -net_mw - limits.get("import_mw", -net_mw),
            )
            return above_mw if above_mw > TOLERANCE else -below_mw if below_mw > TOLERANCE else 0.0

        if not overload_mw():
            return 0.0
        planned_mw = {name: outcome.power_mw for name, outcome in outcomes.items()}
        order = sorted(self._plant.assets.items(), key=lambda item: item[1].relief_order)
        # A unit that switches can overshoot, so the others get a second turn.
        for name, asset in order * 2:
            if over_mw := overload_mw():
                relief_mw = outcomes[name].power_mw - planned_mw[name] - over_mw
                outcomes[name] = asset.step(
                    states[name], Step(plan[name], self._inputs[name][t], self._hours, relief_mw)
                )
        return overload_mw()


def rehearse(
    plant: Plant, states: States, plan: Plan, inputs: PlantInputs, position_mwh: Array | None
) -> list[Delivered]:
    """Delivers a plan on forecast data, to see where it would lead."""
    delivery, steps = Delivery(plant, inputs), inputs.span.steps
    setpoints = {name: rows(plan.get(name, {}), steps) for name in plant.parts}
    positions = [None] * steps if position_mwh is None else position_mwh.tolist()
    delivered = []
    for t in range(steps):
        delivered.append(
            delivery.step(t, states, {name: row[t] for name, row in setpoints.items()}, positions[t])
        )
        states = delivered[-1].states
    return delivered
