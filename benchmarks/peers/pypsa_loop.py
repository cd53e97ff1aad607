"""The plant in PyPSA, under its own rolling horizon with HiGHS: 48 hours, of which 24 are kept."""

import logging

import pandas as pd
import pypsa
from peers.job import Plant, State, fuel_segments, serve

MARKET_MW = 1000  # more than the plant can trade


def network(plant: Plant, data: pd.DataFrame, state: State) -> pypsa.Network:
    store, gas = plant["storage"], plant["gas"]
    n = pypsa.Network()
    n.set_snapshots(data.index)
    n.add("Carrier", "AC")
    n.add("Bus", ["power", "fuel"])
    n.add("Load", "offtake", bus="power", p_set=plant["offtake"]["power_mw"])
    n.add("Generator", "market", bus="power", p_nom=MARKET_MW, p_min_pu=-1, marginal_cost=data["price"])
    for name in ("wind", "solar"):
        capacity_mw = plant[name]["capacity_mw"]
        n.add(
            "Generator", name, bus="power", p_nom=capacity_mw, p_max_pu=(data[name] / capacity_mw).clip(0, 1)
        )
    for k, (width_mw, cost) in enumerate(fuel_segments(gas)):
        n.add("Generator", f"fuel{k}", bus="fuel", p_nom=width_mw, marginal_cost=cost)
    n.add(
        "Link",
        "gas",
        bus0="fuel",
        bus1="power",
        committable=True,
        p_nom=gas["max_mw"],
        p_min_pu=gas["min_mw"] / gas["max_mw"],
        start_up_cost=gas["start_cost"],
        stand_by_cost=gas["no_load_cost"],
        min_up_time=gas["min_up_hours"],
        min_down_time=gas["min_down_hours"],
        up_time_before=gas["min_up_hours"] - state.locked_hours if state.on else 0,
        down_time_before=0 if state.on else gas["min_down_hours"] - state.locked_hours,
    )
    n.add(
        "StorageUnit",
        "storage",
        bus="power",
        p_nom=store["discharge_mw"],
        p_min_pu=-store["charge_mw"] / store["discharge_mw"],
        max_hours=store["capacity_mwh"] / store["discharge_mw"],
        efficiency_store=store["charge_efficiency"],
        efficiency_dispatch=store["discharge_efficiency"],
        state_of_charge_initial=state.level_mwh,
    )
    return n


def options(plant: Plant) -> dict:
    return {
        "solver_name": "highs",
        "solver_options": {"mip_rel_gap": plant["gap"], "output_flag": False},
        "io_api": "direct",  # quicker than through a file
        "include_objective_constant": False,
    }


def objective(plant: Plant, data: pd.DataFrame, state: State) -> float:
    n = network(plant, data, state)
    status, condition = n.optimize(**options(plant))
    if status != "ok":
        raise RuntimeError(f"PyPSA found no plan from {data.index[0]}: {condition}")
    return plant["offtake"]["power_mw"] * plant["offtake"]["price"] * len(data) - n.objective


def roll(plant: Plant, data: pd.DataFrame) -> pd.DataFrame:
    n = network(plant, data, State(plant["storage"]["initial_mwh"]))
    n.optimize.optimize_with_rolling_horizon(horizon=48, overlap=24, **options(plant))
    return pd.concat([n.generators_t.p, n.links_t.p0, n.storage_units_t.p], axis=1)


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    serve(roll, objective)
