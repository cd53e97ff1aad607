"""The model that vppsim and its peers can all express, and the check that they reach the same objective."""

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from measure import Command, measure
from peers.job import Plant, State

import vppsim
from controllers.policies.optimizing import Optimizing, make_planner

# What the peers are timed on: true data, a flat contract, no ramps and no value on what is left in store.
TIMED = {
    "controller.kind": "perfect",
    "controller.end_value": False,
    "controller.redispatch_minutes": 0,
    "contracts.offtake.tolerance": 0.0,
    "assets.gas.ramp_mw_per_h": None,
}
# The peers' stores may charge and discharge at once, which pays at negative prices unless there is no loss.
COMMON = TIMED | {"assets.storage.charge_efficiency": 1.0, "assets.storage.discharge_efficiency": 1.0}


@dataclass(frozen=True)
class Window:
    day: str
    start: int  # hours from the start of the period
    stop: int
    state: State
    plant: Plant
    lowest_price: float
    objective: float

    @property
    def peer_may_earn_more(self) -> bool:
        store = self.plant["storage"]
        return self.lowest_price < 0 and store["charge_efficiency"] * store["discharge_efficiency"] < 1

    @property
    def tolerance(self) -> float:
        """The gap, of an objective with or without the contract's fixed revenue."""
        contract = self.plant["offtake"]
        revenue = contract["power_mw"] * contract["price"] * (self.stop - self.start)
        return self.plant["gap"] * max(abs(self.objective), abs(self.objective - revenue))


def plant_of(scenario: vppsim.Scenario) -> Plant:
    tables = scenario.to_dict()
    return tables["assets"] | tables["contracts"] | {"gap": scenario.settings.solver.gap}


def write_series(scenario: vppsim.Scenario, folder: Path) -> None:
    series = scenario.series().iloc[scenario.inputs.calendar.first_step :]
    series[["price", "wind", "solar"]].tz_localize(None).to_csv(folder / "series.csv")


class Recorder(Optimizing):
    """Notes the state from which each day's window starts."""

    def __init__(self, scenario: vppsim.Scenario) -> None:
        settings = scenario.settings
        super().__init__(make_planner(settings.plant, settings.controller, settings.solver))
        self.seen: list[dict] = []

    def decide(self, observation: vppsim.Observation) -> vppsim.Decision:
        states, first = observation.projected_state, observation.calendar.first_step
        gas = states["gas"]
        self.seen.append(
            {
                "day": str(observation.date),
                "start": observation.start - first,
                "stop": observation.horizon - first,
                "state": State(states["storage"]["level_mwh"], int(gas["on"]), round(gas["locked_hours"])),
                "lowest_price": float(observation.forecast("price", observation.horizon).min()),
            }
        )
        return super().decide(observation)


def _windows(scenario: vppsim.Scenario) -> list[Window]:
    recorder, plant = Recorder(scenario), plant_of(scenario)
    objectives = vppsim.run(scenario, controller=recorder).events.query("event == 'solve'")["objective"]
    return [
        Window(**seen, plant=plant, objective=objective)
        for seen, objective in zip(recorder.seen, objectives, strict=True)
    ]


def _sample(windows: list[Window], count: int) -> list[Window]:
    """The lowest prices, the gas unit held on or off at midnight if ever, and the rest evenly spaced."""
    chosen = sorted(windows, key=lambda window: window.lowest_price)[: max(count // 3, 1)]
    for on in (1, 0):
        chosen += [w for w in windows if w.state.locked_hours and w.state.on == on and w not in chosen][:1]
    others = [window for window in windows if window not in chosen]
    spaced = np.linspace(0, len(others) - 1, min(max(count - len(chosen), 0), len(others)))
    return chosen[:count] + [others[i] for i in spaced.round().astype(int)]


def our_windows(scenario: vppsim.Scenario, count: int) -> list[Window]:
    """`count` windows of the common model, and as many of the timed one, as vppsim solves them."""
    return [w for values in (COMMON, TIMED) for w in _sample(_windows(scenario.with_values(values)), count)]


def check(name: str, command: Command, windows: Sequence[Window], folder: Path) -> str:
    """Ends the benchmark unless the peer agrees on every window. Returns a sentence on how closely."""
    job = folder / "check.json"
    job.write_text(json.dumps({"windows": [asdict(window) for window in windows]}))
    profits = json.loads(measure([*command, job], Path(__file__).parents[1]).output.splitlines()[-1])
    equal, faults = [], []
    for window, profit in zip(windows, profits, strict=True):
        excess = profit - window.objective
        if not window.peer_may_earn_more:
            equal.append((abs(excess / window.objective), window.lowest_price < 0))
        if not (abs(excess) <= window.tolerance or (excess > 0 and window.peer_may_earn_more)):
            faults.append(f"  {window.day}, {window.state}: {profit:.2f} against our {window.objective:.2f}")
    if faults:
        sys.exit("\n".join([f"{name} does not reach vppsim's objective:", *faults]))
    return (
        f"{name} equals vppsim's objective in {len(equal)} windows, {sum(neg for _, neg in equal)} of them "
        f"with negative prices (largest relative difference {max(equal)[0]:.0e}), and is no lower in "
        f"{len(windows) - len(equal)} where its lossy store may charge and discharge at once."
    )
