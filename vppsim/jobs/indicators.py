"""The figures that studies of virtual power plants report, worked out from a ledger.

docs/indicators.md defines each. One that does not apply to the plant is left out.
"""

import numpy as np
import pandas as pd

from sim.assets.storage import Storage
from sim.assets.thermal import Thermal
from sim.basics.arrays import Array
from sim.plant import Plant

# The ledger is rounded, so a ratio over less than this would be noise.
_LEAST = 1e-4


def indicators(plant: Plant, ledger: pd.DataFrame, timezone: str, step_hours: float) -> dict[str, float]:
    found = (
        _self_supply(plant, ledger, step_hours)
        | _scheduled(plant, ledger)
        | _wear(plant, ledger, step_hours)
        | _mean_prices(ledger)
        | _smoothness(plant, ledger, timezone)
        | _linearization(plant, ledger, step_hours)
    )
    return {name: float(value) + 0.0 for name, value in found.items() if np.isfinite(value)}


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > _LEAST else np.nan


def _total(ledger: pd.DataFrame, names: list[str], key: str) -> Array:
    """The sum of a column over those of the named assets that have it."""
    columns = [ledger[f"{name}.{key}"].to_numpy() for name in names if f"{name}.{key}" in ledger]
    return sum(columns, np.zeros(len(ledger)))


def _self_supply(plant: Plant, ledger: pd.DataFrame, hours: float) -> dict[str, float]:
    names = list(plant.assets)
    consumers = [name for name in names if f"{name}.demand_mw" in ledger]
    demand_mw = _total(ledger, consumers, "demand_mw").clip(0)
    if (demand_mwh := demand_mw.sum() * hours) <= _LEAST:
        return {}
    served_mw = (demand_mw - _total(ledger, consumers, "shed_mw")).clip(0)
    net_mw = _total(ledger, names, "power_mw")
    # A store gives back less than it takes, so over the period it is no source.
    produced_mwh = {name: ledger[f"{name}.power_mw"].sum() * hours for name in names if name not in consumers}
    sources_mwh = {f"{name}.": mwh for name, mwh in produced_mwh.items() if mwh > _LEAST}
    if (pv_mwh := _total(ledger, consumers, "pv_mw").sum() * hours) > _LEAST:
        sources_mwh["site_pv_"] = pv_mwh
    generation_mwh = sum(sources_mwh.values())
    own_mwh = min((served_mw + net_mw).clip(0, served_mw).sum() * hours, generation_mwh)
    on_site_mw = [
        np.minimum(_total(ledger, [name], "pv_mw"), ledger[f"{name}.demand_mw"].clip(0)) for name in consumers
    ]
    return {
        "demand_mwh": demand_mwh,
        "generation_mwh": generation_mwh,
        "import_mwh": (-net_mw).clip(0).sum() * hours,
        "export_mwh": net_mw.clip(0).sum() * hours,
        "self_consumption_mwh": own_mwh,
        "self_consumption_share": _ratio(own_mwh, generation_mwh),
        "site_self_consumption_share": _ratio(np.sum(on_site_mw) * hours, pv_mwh),
        "demand_coverage_share": own_mwh / demand_mwh,
    } | {
        f"{prefix}demand_coverage_share": own_mwh / demand_mwh * mwh / generation_mwh
        for prefix, mwh in sources_mwh.items()
    }


def _scheduled(plant: Plant, ledger: pd.DataFrame) -> dict[str, float]:
    return {
        f"{name}.scheduled_share": _ratio(ledger[f"{name}.power_mw"].sum(), ledger[column].sum())
        for name in plant.assets
        if (column := f"{name}.available_mw") in ledger
    }


def _wear(plant: Plant, ledger: pd.DataFrame, hours: float) -> dict[str, float]:
    found = {}
    for name, store in plant.assets.items():
        if isinstance(store, Storage):
            released_mwh = ledger[f"{name}.power_mw"].clip(lower=0).sum() * hours / store.efficiencies[1]
            found[f"{name}.cycles"] = _ratio(released_mwh, store.usable_mwh)
            if store.fade_per_year or store.fade_per_cycle:
                found[f"{name}.health_share"] = ledger[f"{name}.health"].iloc[-1] if store.ages else np.nan
    return found


def _mean_prices(ledger: pd.DataFrame) -> dict[str, float]:
    position_mwh = ledger["position_mwh"].to_numpy()
    return {
        "mean_sale_price": _ratio(ledger["cash.spot_sales"].sum(), position_mwh.clip(0).sum()),
        "mean_purchase_price": _ratio(-ledger["cash.spot_purchases"].sum(), (-position_mwh).clip(0).sum()),
    }


def _smoothness(plant: Plant, ledger: pd.DataFrame, timezone: str) -> dict[str, float]:
    """The worst day's value of each index that `[smoothness]` can limit."""
    output_mw = _total(ledger, plant.generators, "power_mw")
    if output_mw.mean() <= _LEAST:
        return {}
    weekdays = ledger.index.tz_convert(timezone).day_of_week
    days = np.split(output_mw, np.flatnonzero(np.diff(weekdays)) + 1)
    shapes = [day / day.mean() for day in days if day.mean() > _LEAST]
    # The change at midnight belongs to the day that begins.
    changes = np.split(
        np.abs(np.diff(output_mw, prepend=output_mw[0])), np.cumsum([len(day) for day in days[:-1]])
    )
    return {
        "max_change_share": max(
            change.max() / day.mean()
            for change, day in zip(changes, days, strict=True)
            if day.mean() > _LEAST
        ),
        "max_above_mean_share": max(shape.max() for shape in shapes) - 1,
        "max_below_mean_share": 1 - min(shape.min() for shape in shapes),
    }


def _linearization(plant: Plant, ledger: pd.DataFrame, hours: float) -> dict[str, float]:
    """The most money by which chords overstate the quadratic fuel costs of this ledger."""
    bounds = [
        unit.quadratic_cost.error_bound_per_h(unit.min_mw, unit.max_mw)
        * (ledger[f"{name}.on"] * ledger.get(f"{name}.fuel_price", 1.0)).sum()
        * hours
        for name, unit in plant.assets.items()
        if isinstance(unit, Thermal) and unit.quadratic_cost
    ]
    return {"linearization_error_bound": sum(bounds)} if bounds else {}
