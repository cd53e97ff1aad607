"""Re-derives a ledger's physics and cash from the scenario's tables, sharing no code with the engine."""

import itertools

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

EPS = 1e-5


def audit(tables, ledger):
    hours = tables["time"]["step_minutes"] / 60

    def data(quantity):
        if isinstance(quantity, str):
            return (
                tables["series"][quantity].tz_convert("UTC").reindex(ledger.index, method="ffill").to_numpy()
            )
        return np.full(len(ledger), float(quantity))

    price, position, imbalance = data("price"), ledger["position_mwh"], ledger["imbalance_mwh"]
    rule = tables["market"]["imbalance"]
    if "spread" in rule:
        long, short = price - rule["spread"] * abs(price), price + rule["spread"] * abs(price)
    else:
        long, short = data(rule["long"]), data(rule["short"])
    profit = position * price + imbalance * np.where(imbalance > 0, long, short)
    net_mw, delivered_mwh = np.zeros(len(ledger)), 0
    for name, asset in tables["assets"].items():
        columns = {
            key[len(name) + 1 :]: ledger[key].to_numpy() for key in ledger if key.startswith(f"{name}.")
        }
        profit = profit - CHECKS[asset["kind"]](asset, columns, data, hours)
        net_mw += columns["power_mw"]
    for name, terms in tables["contracts"].items():
        delivered = ledger[f"{name}.delivered_mwh"]
        profit = profit + _contract(terms, delivered, data, hours, tables["time"]["timezone"])
        delivered_mwh += delivered

    assert_allclose(net_mw * hours, position + imbalance + delivered_mwh, atol=EPS)
    assert_allclose(ledger["profit"], profit, atol=1e-3)
    assert_allclose(ledger["profit"], ledger.filter(regex=r"^cash\.").sum(axis=1), atol=EPS)
    assert (net_mw <= tables["grid"].get("export_mw", np.inf) + EPS).all()
    assert (-net_mw <= tables["grid"].get("import_mw", np.inf) + EPS).all()


def _within(values, low, high):
    assert (values >= low - EPS).all()
    assert (values <= high + EPS).all()


def _renewable(asset, columns, data, hours):
    _within(columns["power_mw"], 0, np.minimum(data(asset["available_mw"]), asset["capacity_mw"]))
    return columns["power_mw"] * hours * asset["variable_cost"]


def _load(asset, columns, data, hours):
    assert_allclose(columns["power_mw"], -data(asset["demand_mw"]), atol=EPS)
    return 0


def _storage(asset, columns, data, hours):
    power = columns["power_mw"]
    _within(power, -asset["charge_mw"], asset["discharge_mw"])
    change = np.where(power < 0, -power * asset["charge_efficiency"], -power / asset["discharge_efficiency"])
    assert_allclose(columns["level_mwh"], asset["initial_mwh"] + np.cumsum(change) * hours, atol=EPS)
    _within(columns["level_mwh"], 0, asset["capacity_mwh"])
    return power.clip(0) * hours * asset["wear_cost"]


def _thermal(asset, columns, data, hours):
    power, on = columns["power_mw"], columns["on"]
    assert set(on) <= {0, 1}
    _within(power, on * asset["min_mw"], on * asset["max_mw"])
    switch, ramp = np.diff(on, prepend=0), asset["ramp_mw_per_h"] * hours
    _within(abs(np.diff(power, prepend=0)), 0, np.where(switch, max(ramp, asset["min_mw"]), ramp))
    spells = [(status, len(list(steps)) * hours) for status, steps in itertools.groupby(on)]
    for number, (status, length) in enumerate(spells[:-1]):
        if status or number:
            assert length >= asset["min_up_hours" if status else "min_down_hours"]
    edges, slopes = zip(*asset["cost_curve"], strict=True)
    fuel = np.interp(power, [0, *edges], np.cumsum([0, *np.diff([0, *edges]) * slopes]))
    return (fuel + on * asset["no_load_cost"]) * hours + (switch > 0) * asset["start_cost"]


def _cascade(asset, columns, data, hours):
    power = 0
    for name, plant in asset["plants"].items():
        flow, spill = columns[f"{name}.flow_m3s"], columns[f"{name}.spill_m3s"]
        net = data(plant.get("inflow_m3s", 0)) - flow - spill
        for other, above in asset["plants"].items():
            if above.get("downstream") == name:
                release = pd.Series(columns[f"{other}.flow_m3s"] + columns[f"{other}.spill_m3s"])
                net += release.shift(round(above["delay_hours"] / hours), fill_value=0).to_numpy()
        volume = columns[f"{name}.volume_m3"]
        assert_allclose(volume, plant["initial_volume_m3"] + np.cumsum(net) * hours * 3600, atol=0.01)
        _within(volume, 0, plant["max_volume_m3"])
        _within(flow, plant.get("min_flow_m3s", 0), plant["max_flow_m3s"])
        _within(spill, 0, np.inf)
        power += 0.0098 * plant["efficiency"] * plant["head_m"] * flow
    assert_allclose(columns["power_mw"], power, atol=EPS)
    return 0


def _contract(terms, delivered, data, hours, timezone):
    owed = data(terms["power_mw"]) * hours
    _within(delivered, owed * (1 - terms["tolerance"]), owed * (1 + terms["tolerance"]))
    local = delivered.index.tz_convert(timezone)
    periods = local.strftime({"day": "%F", "week": "%G-%V", "month": "%Y-%m"}[terms["balance_period"]])
    net = (delivered - owed).groupby(periods).transform("sum")
    return (
        delivered * terms["price"] - ~periods.duplicated(keep="last") * abs(net) * terms["deviation_penalty"]
    )


CHECKS = {
    "renewable": _renewable,
    "load": _load,
    "storage": _storage,
    "thermal": _thermal,
    "cascade": _cascade,
}
