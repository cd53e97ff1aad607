"""Re-derives a ledger's physics and cash from the scenario's tables, sharing no code with the engine."""

import itertools

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

EPS = 1e-5


def audit(tables, ledger, overloads=False):
    hours = tables["time"]["step_minutes"] / 60

    def data(quantity):
        if isinstance(quantity, dict):
            return data(quantity["series"]) * quantity["scale"]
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
        owed = delivered - ledger[f"{name}.deviation_mwh"]
        profit = profit + _contract(terms, delivered, owed, data, hours, tables["time"]["timezone"])
        delivered_mwh += delivered

    profit = profit - _charges(tables["market"], net_mw * hours, price, data)
    assert_allclose(net_mw * hours, position + imbalance + delivered_mwh, atol=EPS)
    assert_allclose(ledger["profit"], profit, atol=1e-3)
    assert_allclose(ledger["profit"], ledger.filter(regex=r"^cash\.").sum(axis=1), atol=EPS)
    room_mw = data(tables["grid"].get("import_mw", 1e9)) + net_mw
    assert (
        overloads or (np.minimum(room_mw, data(tables["grid"].get("export_mw", 1e9)) - net_mw) >= -EPS).all()
    )
    assert (room_mw[ledger.filter(like=".shed_mw").sum(axis=1) > EPS] <= EPS).all()


def _charges(market, metered, price, data):
    sale, bill = market.get("sale", {}), market.get("purchase", {})
    energy = (price + sum(map(data, bill.get("adders", [])))) * (1 + data(bill.get("losses", 0)))
    gross = energy * bill.get("factor", 1) + data(bill.get("fee", 0)) + data(bill.get("access", 0))
    return (-metered).clip(0) * (gross - price) + metered.clip(0) * (
        price * sale.get("tax", 0) + sale.get("fee", 0)
    )


def _within(values, low, high):
    assert (values >= low - EPS).all()
    assert (values <= high + EPS).all()


def _renewable(asset, columns, data, hours):
    _within(columns["power_mw"], 0, np.minimum(data(asset["available_mw"]), asset["capacity_mw"]))
    return columns["power_mw"] * hours * asset["variable_cost"]


def _load(asset, columns, data, hours):
    demand, shed = data(asset["demand_mw"]), columns["shed_mw"]
    _within(shed, 0, demand.clip(0))
    assert_allclose(columns["power_mw"], columns.get("pv_mw", 0) + shed - demand, atol=EPS)
    return shed * hours * asset.get("shed_cost", 0)


def _site(asset, columns, data, hours):
    pv = columns["pv_mw"]
    _within(pv, 0, np.minimum(data(asset["pv_available_mw"]), asset["pv_capacity_mw"]))
    charged = pv if asset["pv_cost_on"] == "all" else np.minimum(columns["power_mw"].clip(0), pv)
    return _load(asset, columns, data, hours) + charged * hours * asset["pv_cost"]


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
    assert on.all() or not asset.get("must_run")
    _within(power, on * asset["min_mw"], on * asset["max_mw"])
    switch, ramp = np.diff(on, prepend=0), asset["ramp_mw_per_h"] * hours
    _within(abs(np.diff(power, prepend=0)), 0, np.where(switch, max(ramp, asset["min_mw"]), ramp))
    spells = [(status, len(list(steps)) * hours) for status, steps in itertools.groupby(on)]
    for number, (status, length) in enumerate(spells[:-1]):
        if status or number:
            assert length >= asset["min_up_hours" if status else "min_down_hours"]
    if curve := asset.get("quadratic_cost"):
        edges = np.linspace(asset["min_mw"], asset["max_mw"], curve["segments"] + 1)
        fuel = on * np.interp(power, edges, curve["a"] * edges**2 + curve["b"] * edges)
    else:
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
        _within(flow, plant.get("min_flow_m3s", 0) * (volume > 1), plant["max_flow_m3s"])
        _within(spill, 0, np.inf)
        power += 0.0098 * plant["efficiency"] * plant["head_m"] * flow
    assert_allclose(columns["power_mw"], power, atol=EPS)
    return 0


def _contract(terms, delivered, owed, data, hours, timezone):
    if terms["kind"] == "bilateral":  # a load share is fixed from forecasts
        assert_allclose(owed, data(terms["power_mw"]) * hours, atol=EPS)
    _within(abs(delivered - owed), 0, abs(owed) * terms["tolerance"])
    local = delivered.index.tz_convert(timezone)
    periods = local.strftime({"day": "%F", "week": "%G-%V", "month": "%Y-%m"}[terms["balance_period"]])
    net = (delivered - owed).groupby(periods).transform("sum")
    return (
        delivered * terms["price"] - ~periods.duplicated(keep="last") * abs(net) * terms["deviation_penalty"]
    )


CHECKS = {
    "renewable": _renewable,
    "load": _load,
    "site": _site,
    "storage": _storage,
    "thermal": _thermal,
    "cascade": _cascade,
}
