"""Physics: what the plant does in one step, given its plan and the data."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

from sim.assets import Step
from sim.basics.arrays import Array, Columns
from sim.contracts import Contract
from sim.dispatch import AssetDispatch
from sim.parts.component import TOLERANCE, Outcome, Setpoints, Values, clip
from sim.plant import Plant, PlantInputs, States
from sim.reserve_allocation import (
    PLANNED_ACTIVATION,
    WAIVED,
    ReserveAllocation,
    ReserveAllocator,
    planned_activation_mw,
)

Plan = dict[str, Setpoints]  # by asset or contract
_Due = tuple[str, Contract, Values, float]  # a contract by name, its inputs, and the MW planned for it

_NOTHING_HELD = ReserveAllocation()


@dataclass(slots=True)
class Delivered:
    outcomes: dict[str, Outcome]
    imbalance_mwh: float  # surplus is positive
    metered_mwh: float  # export is positive
    overload_mw: float  # beyond a grid limit, after every asset gave way
    held: ReserveAllocation

    @property
    def states(self) -> States:
        return {name: outcome.state for name, outcome in self.outcomes.items()}

    def output_mw(self, plant: Plant) -> float:
        return sum([self.outcomes[name].power_mw for name in plant.generators])


def rows(columns: Mapping[str, Array], steps: int) -> Sequence[Values]:
    """Turns arrays into one small dictionary of plain floats a step, which is faster to step through."""
    if not columns:
        return [{}] * steps
    (first, values), *others = columns.items()
    found = [{first: value} for value in values.tolist()]
    for key, values in others:
        for t, value in enumerate(values.tolist()):
            found[t][key] = value
    return found


class Delivery:
    """Steps a plant through a span under one version of the data."""

    def __init__(self, plant: Plant, inputs: PlantInputs) -> None:
        self._plant, self._hours = plant, inputs.span.calendar.step_hours
        self._inputs = {name: rows(columns, inputs.span.steps) for name, columns in inputs.parts.items()}
        self._grid = rows(inputs.grid, steps := inputs.span.steps)
        self._called = rows(
            {name: plant.markets[name].activation_share(inputs.lookup, steps) for name in plant.obligations},
            steps,
        )

    def step(
        self,
        t: int,
        states: States,
        plan: Mapping[str, Values],
        position_mwh: float | None,
        awards_mw: Values,
    ) -> Delivered:
        """Step `t` of the span. With no position, contracts keep to their plan and the rest is surplus."""
        plant, hours, inputs = self._plant, self._hours, self._inputs
        if plant.obligations:
            fleet, held = self._run_on_duty(t, states, plan, position_mwh, awards_mw)
            called_mw = sum(self._called[t][name] * mw for name, mw in held.mw.items())
        else:
            fleet, held, called_mw = self._run(t, states, plan, position_mwh), _NOTHING_HELD, 0.0
        overload_mw = fleet.overload_mw(self._grid[t]) if self._grid[t] else 0.0
        outcomes, metered_mw = fleet.outcomes, fleet.net_mw()

        net_mw, due = metered_mw - called_mw, self._due(t, plan, fleet)
        surplus_mw = 0.0 if position_mwh is None else net_mw - _owed_mw(due, position_mwh / hours)
        for name, contract, terms, planned_mw in due:
            outcomes[name] = done = contract.step(states[name], plan[name], terms, hours, surplus_mw)
            surplus_mw += done.power_mw + planned_mw
            net_mw += done.power_mw
        for name, charge in plant.charges.items():
            outcomes[name] = charge.step(states[name], inputs[name][t], -metered_mw)
        return Delivered(
            outcomes, net_mw * hours - (position_mwh or 0.0), metered_mw * hours, overload_mw, held
        )

    def _due(self, t: int, plan: Mapping[str, Values], fleet: AssetDispatch) -> list[_Due]:
        due = []
        for name, contract in self._plant.contracts.items():
            terms = self._inputs[name][t]
            if source := contract.source:
                terms = {**terms, "output_mw": fleet.outcomes[source].power_mw}
            due.append((name, contract, terms, contract.planned_mw(plan[name], terms)))
        return due

    def through(
        self,
        states: States,
        plan: Mapping[str, Sequence[Values]],
        positions_mwh: Sequence[float | None],
        awards_mw: Columns,
    ) -> list[Delivered]:
        """One step for each position, from the span's first."""
        delivered, awards = (
            [],
            rows({name: mw[: len(positions_mwh)] for name, mw in awards_mw.items()}, len(positions_mwh)),
        )
        for t, position_mwh in enumerate(positions_mwh):
            delivered.append(
                self.step(t, states, {name: own[t] for name, own in plan.items()}, position_mwh, awards[t])
            )
            states = delivered[-1].states
        return delivered

    def _run(
        self,
        t: int,
        states: States,
        plan: Mapping[str, Values],
        position_mwh: float | None,
        without_mw: Values = MappingProxyType({}),
        more_owed_mw: float = 0.0,
    ) -> AssetDispatch:
        """The assets after deficits, grid limits and peak charges have had their say."""
        plant, inputs, hours = self._plant, self._inputs, self._hours
        fleet = AssetDispatch(
            plant, states, {name: Step(plan[name], inputs[name][t], hours) for name in plant.assets}
        )
        for name, mw in without_mw.items():
            fleet.move(name, -mw)
        if position_mwh is not None and (covering := fleet.covering()):
            fleet.cover(covering, _owed_mw(self._due(t, plan, fleet), position_mwh / hours) + more_owed_mw)
        if limits := self._grid[t]:
            fleet.relieve(limits)
        for name, charge in plant.charges.items():
            if (guarded_mw := charge.guarded_mw(states[name], plan[name], inputs[name][t])) is not None:
                fleet.hold_import(guarded_mw)
        return fleet

    def _run_on_duty(
        self,
        t: int,
        states: States,
        plan: Mapping[str, Values],
        position_mwh: float | None,
        awards_mw: Values,
    ) -> tuple[AssetDispatch, ReserveAllocation]:
        """The same after calls too, and the reserve that the assets held."""
        plant, limits, called = self._plant, self._grid[t], self._called[t]
        awards_mw = {
            name: max(mw - plan[plant.obligations[name].providers[0]].get(WAIVED.format(name), 0.0), 0.0)
            for name, mw in awards_mw.items()
        }
        planned_mw = {name: mw for name in plant.providers if (mw := planned_activation_mw(plan[name]))}
        if planned_mw and self._foresaw_calls(plan, awards_mw, called):
            fleet = self._run(t, states, plan, position_mwh, more_owed_mw=sum(planned_mw.values()))
            holding = ReserveAllocator(fleet, awards_mw, called, limits, as_planned=True)
            if holding.is_sound and self._foresaw_calls(plan, (held := holding.held()).mw, called):
                return fleet, held
        fleet = self._run(t, states, plan, position_mwh, without_mw=planned_mw)
        if not any(awards_mw.values()):
            return fleet, _NOTHING_HELD
        held = ReserveAllocator(fleet, awards_mw, called, limits, as_planned=False).held()
        for name, call_mw in held.calls_mw(called).items():
            if call_mw and abs((moved_mw := fleet.move(name, call_mw)) - call_mw) > 10 * TOLERANCE:
                held.cut(name, clip(moved_mw / call_mw, 0.0, 1.0), called)  # such as for want of cycles
        return fleet, held

    def _foresaw_calls(self, plan: Mapping[str, Values], held_mw: Values, called: Values) -> bool:
        for sign, key in PLANNED_ACTIVATION.items():
            planned_mw = [plan[name].get(key, 0.0) for name in self._plant.providers]
            called_mw = sum(max(sign * called[name], 0.0) * mw for name, mw in held_mw.items())
            if min(planned_mw) < -TOLERANCE or abs(sum(planned_mw) - called_mw) > 10 * TOLERANCE:
                return False
        return True


def _owed_mw(due: list[_Due], position_mw: float) -> float:
    for *_, planned_mw in due:
        position_mw += planned_mw
    return position_mw


def dry_run(
    plant: Plant, states: States, plan: Plan, inputs: PlantInputs, awards_mw: Columns | None = None
) -> list[Delivered]:
    """Delivers a plan on forecast data, with no position, to see where it would lead."""
    steps = inputs.span.steps
    setpoints = {name: rows(plan.get(name, {}), steps) for name in plant.parts}
    return Delivery(plant, inputs).through(states, setpoints, [None] * steps, awards_mw or {})


def breaches_mwh(plant: Plant, delivered: Sequence[Delivered], hours: float) -> dict[tuple[str, str], float]:
    """By event and part, how far these steps broke the limits that can be broken."""
    found: dict[tuple[str, str], float] = defaultdict(float)
    firm = [name for name, contract in plant.banded.items() if contract.firm]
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
