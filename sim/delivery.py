"""Physics: what the plant does in one step, given its plan and the data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sim.assets import Step
from sim.basics.arrays import Array
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Values, clip
from sim.plant import Plant, PlantInputs, States

Plan = dict[str, Setpoints]  # by asset or contract


@dataclass(slots=True)
class Delivered:
    outcomes: dict[str, Outcome]
    imbalance_mwh: float  # surplus is positive
    metered_mwh: float  # export is positive
    overload_mw: float  # beyond a grid limit, after every asset gave way

    @property
    def states(self) -> States:
        return {name: outcome.state for name, outcome in self.outcomes.items()}

    def output_mw(self, plant: Plant) -> float:
        return sum(self.outcomes[name].power_mw for name in plant.generators)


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
        steps = {name: Step(plan[name], inputs[name][t], hours) for name in plant.assets}
        outcomes = {name: asset.step(states[name], steps[name]) for name, asset in plant.assets.items()}
        assets = _Assets(plant, states, steps, outcomes)
        owed_mw = 0.0
        if position_mwh is not None:
            planned_mw = sum(c.planned_mw(plan[name], inputs[name][t]) for name, c in plant.contracts.items())
            assets.cover(owed_mw := planned_mw + position_mwh / hours)
        overload_mw = assets.relieve(self._grid[t]) if self._grid[t] else 0.0
        net_mw = metered_mw = assets.net_mw()

        surplus_mw = 0.0 if position_mwh is None else net_mw - owed_mw
        for name, contract in plant.contracts.items():
            outcomes[name] = done = contract.step(
                states[name], plan[name], inputs[name][t], hours, surplus_mw
            )
            surplus_mw += done.power_mw + contract.planned_mw(plan[name], inputs[name][t])
            net_mw += done.power_mw
        return Delivered(outcomes, net_mw * hours - (position_mwh or 0.0), metered_mw * hours, overload_mw)


@dataclass(slots=True)
class _Assets:
    """The assets in one step, as they are moved off their plan."""

    plant: Plant
    states: States
    steps: dict[str, Step]
    outcomes: dict[str, Outcome]

    def net_mw(self) -> float:
        return sum(outcome.power_mw for outcome in self.outcomes.values())

    def _redo(self, name: str) -> None:
        self.outcomes[name] = self.plant.assets[name].step(self.states[name], self.steps[name])

    def cover(self, owed_mw: float) -> None:
        """Output that is held back covers a deficit, where its plan allows that."""
        for name, step in self.steps.items():
            if step.setpoint.get("covers", 0.0) > 0.5 and (deficit_mw := owed_mw - self.net_mw()) > TOLERANCE:
                step.deficit_mw = deficit_mw
                self._redo(name)

    def relieve(self, limits: Values) -> float:
        """Makes assets give way until the grid limits hold, and returns what is still over."""

        def overload_mw() -> float:
            net_mw = self.net_mw()
            above_mw, below_mw = (
                net_mw - limits.get("export_mw", net_mw),
                -net_mw - limits.get("import_mw", -net_mw),
            )
            return above_mw if above_mw > TOLERANCE else -below_mw if below_mw > TOLERANCE else 0.0

        if not overload_mw():
            return 0.0
        planned_mw = {name: outcome.power_mw for name, outcome in self.outcomes.items()}
        for name, step in self.steps.items():
            first_mw = (
                max(step.setpoint.get("yield_mw", 0.0), 0.0),
                max(step.setpoint.get("shed_mw", 0.0), 0.0),
            )
            if any(first_mw) and (relief_mw := clip(-overload_mw(), -first_mw[0], first_mw[1])):
                step.relief_mw = relief_mw
                self._redo(name)
        # A unit that switches can overshoot, so the others get a second turn.
        for name in self.plant.relief_order * 2:
            if over_mw := overload_mw():
                self.steps[name].relief_mw = self.outcomes[name].power_mw - planned_mw[name] - over_mw
                self._redo(name)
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


def breaches_mwh(plant: Plant, delivered: Sequence[Delivered], hours: float) -> dict[tuple[str, str], float]:
    """By event and part, how far these steps broke the limits that can be broken."""
    found: dict[tuple[str, str], float] = defaultdict(float)
    firm = [name for name, contract in plant.contracts.items() if contract.firm]
    for step in delivered:
        for name, outcome in step.outcomes.items():
            if outcome.breaches:
                for event, mwh in outcome.breaches.items():
                    found[event, name] += mwh
        if step.overload_mw:
            found["grid_overload", "grid"] += abs(step.overload_mw) * hours
        if firm:
            lack_mw = -sum(step.outcomes[name].power_mw for name in firm) - step.output_mw(plant)
            found["firm_uncovered", ", ".join(firm)] += max(lack_mw, 0.0) * hours
    return {key: mwh for key, mwh in found.items() if mwh > 100 * TOLERANCE}
