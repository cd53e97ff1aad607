"""The plant in oemof.solph: each day a new 48-hour model for glpsol, of which 24 hours are kept."""

import logging

import numpy as np
import pandas as pd
from oemof import solph
from oemof.solph.components import Converter, GenericStorage, Sink, Source
from peers.job import Plant, State, fuel_segments, serve


def commitment(gas: dict, state: State, hours: int) -> solph.NonConvex:
    options = solph.NonConvex(
        initial_status=state.on,
        # A plain number would forbid starts in the window's last hours.
        minimum_uptime=np.minimum(gas["min_up_hours"], np.arange(hours, 0, -1)),
        minimum_downtime=gas["min_down_hours"],
        startup_costs=gas["start_cost"],
        activity_costs=gas["no_load_cost"],
    )
    # By default the status is held for a whole minimum time, however long it has lasted already.
    options.first_flexible_timestep = state.locked_hours
    return options


def gas_unit(gas: dict, power: solph.Bus, nonconvex: solph.NonConvex) -> list:
    """With one cost it is a source. A curve needs a fuel bus, with a source for each segment."""
    segments = fuel_segments(gas)
    limits = {
        "nominal_capacity": gas["max_mw"],
        "minimum": gas["min_mw"] / gas["max_mw"],
        "nonconvex": nonconvex,
    }
    if len(segments) == 1:
        return [Source("gas", outputs={power: solph.Flow(variable_costs=segments[0][1], **limits)})]
    fuel = solph.Bus("fuel")
    sources = [
        Source(f"fuel{k}", outputs={fuel: solph.Flow(nominal_capacity=width_mw, variable_costs=cost)})
        for k, (width_mw, cost) in enumerate(segments)
    ]
    return [
        fuel,
        *sources,
        Converter("gas", inputs={fuel: solph.Flow()}, outputs={power: solph.Flow(**limits)}),
    ]


def energy_system(plant: Plant, data: pd.DataFrame, state: State) -> solph.EnergySystem:
    system = solph.EnergySystem(timeindex=data.index, infer_last_interval=True)
    system.add(power := solph.Bus("power"))
    store, contract, price = plant["storage"], plant["offtake"], data["price"].to_numpy()
    for name in ("wind", "solar"):
        capacity_mw = plant[name]["capacity_mw"]
        share = (data[name].to_numpy() / capacity_mw).clip(0, 1)
        system.add(Source(name, outputs={power: solph.Flow(nominal_capacity=capacity_mw, maximum=share)}))
    delivery = solph.Flow(nominal_capacity=contract["power_mw"], fix=1, variable_costs=-contract["price"])
    system.add(
        *gas_unit(plant["gas"], power, commitment(plant["gas"], state, len(data))),
        Source("purchase", outputs={power: solph.Flow(variable_costs=price)}),
        Sink("sale", inputs={power: solph.Flow(variable_costs=-price)}),
        Sink("offtake", inputs={power: delivery}),
        GenericStorage(
            "storage",
            inputs={power: solph.Flow(nominal_capacity=store["charge_mw"])},
            outputs={power: solph.Flow(nominal_capacity=store["discharge_mw"])},
            nominal_capacity=store["capacity_mwh"],
            initial_storage_level=min(max(state.level_mwh / store["capacity_mwh"], 0), 1),
            inflow_conversion_factor=store["charge_efficiency"],
            outflow_conversion_factor=store["discharge_efficiency"],
            balanced=False,
        ),
    )
    return system


def solve(plant: Plant, data: pd.DataFrame, state: State) -> solph.Model:
    model = solph.Model(energy_system(plant, data, state))
    # glpsol calls a search that ends within the gap "feasible". Nothing else stops it early here.
    model.solve(solver="glpk", cmdline_options={"mipgap": plant["gap"]}, allow_nonoptimal=True)
    if (condition := model.solver_results.solver.termination_condition) not in ("optimal", "feasible"):
        raise RuntimeError(f"oemof.solph found no plan from {data.index[0]}: {condition}")
    return model


def objective(plant: Plant, data: pd.DataFrame, state: State) -> float:
    return -solve(plant, data, state).objective()


def roll(plant: Plant, data: pd.DataFrame) -> pd.DataFrame:
    state, gas, days = State(plant["storage"]["initial_mwh"]), plant["gas"], []
    for start in range(0, len(data), 24):
        model = solve(plant, data.iloc[start : start + 48], state)
        # Reading the variables is quicker than oemof's own processing of results.
        flows = {f"{a}>{b}": [model.flow[a, b, t].value for t in range(24)] for a, b in model.flows}
        days.append(flows)
        on = np.array(flows["gas>power"]) > gas["min_mw"] / 2
        lasted_hours = np.argmax(on[::-1] != on[-1]) or 24
        least_hours = gas["min_up_hours"] if on[-1] else gas["min_down_hours"]
        level_mwh = model.GenericStorageBlock.storage_content[model.es.groups["storage"], 24].value
        state = State(level_mwh, int(on[-1]), int(max(least_hours - lasted_hours, 0)))
    return pd.DataFrame({name: np.concatenate([day[name] for day in days]) for name in days[0]}, data.index)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # Pyomo warns about oemof's own blocks at every build
    serve(roll, objective)
