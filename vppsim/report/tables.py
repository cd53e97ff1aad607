"""The tables of a run's report, from its summary."""

from vppsim.report.page import Table
from vppsim.report.timelines import series_unit
from vppsim.report.view import View
from vppsim.report.wording import counted, money, number, percent

_LONG = 12  # rows beyond which a table is folded
# Only those whose names do not explain themselves.
_INDICATORS = {
    "scheduled_share": "share of available energy used",
    "health_share": "state of health at the end",
    "max_change_share": "largest step in output, over its day’s mean",
    "max_above_mean_share": "highest output above its day’s mean",
    "max_below_mean_share": "lowest output below its day’s mean",
    "linearization_error_bound": "most money by which fuel costs are overstated",
}


def _folded(rows: list[list[str]], noun: str) -> str:
    return f"All {counted(len(rows), noun)}" if len(rows) > _LONG else ""


def _own_cash(view: View, name: str) -> float:
    lines = view.summary["cash"].items()
    return sum(amount for line, amount in lines if line == f"{name}.{view.owner(line)[1]}")


def asset_table(view: View) -> list[Table]:
    kinds, rows = view.summary["assets"], []
    for name, energy in view.summary["energy"]["assets"].items():
        worth = float(view[f"{name}.power_mw"] @ view["price"]) * view.step_hours
        totals = [number(energy["produced_mwh"]), number(energy["consumed_mwh"])]
        rows.append(
            [name, kinds[name].rpartition(":")[2], *totals, money(worth), money(_own_cash(view, name))]
        )
    header = ["Asset", "Kind", "Produced, MWh", "Consumed, MWh"]
    header += [f"Worth at spot, {view.currency}", f"Own cash, {view.currency}"]
    colours = [view.group_of[name].colour for name in view.summary["energy"]["assets"]]
    return [Table(header, rows, 2, _folded(rows, "asset"), colours=colours)] if rows else []


def contract_table(view: View) -> list[Table]:
    contracts, cash = view.summary["energy"]["contracts"], view.summary["cash"]
    rows = [
        [
            name,
            number(energy["delivered_mwh"]),
            number(energy["deviation_mwh"], signed=True),
            money(cash.get(f"{name}.revenue")),
            money(-cash.get(f"{name}.deviation", 0.0)),
        ]
        for name, energy in contracts.items()
    ]
    header = ["Contract", "Delivered, MWh", "Net deviation, MWh"]
    header += [f"Revenue, {view.currency}", f"Penalties, {view.currency}"]
    colours = [view.group_of[name].colour for name in contracts]
    return [Table(header, rows, 1, _folded(rows, "contract"), colours=colours)] if rows else []


def forecast_table(view: View) -> list[Table]:
    rows = [
        [
            name,
            series_unit(view, name)[0],
            number(scores["mae"]),
            number(scores["rmse"]),
            number(scores["bias"], signed=True),
            number(scores["rmae"], 2),
        ]
        for name, scores in view.summary["forecasts"].items()
    ]
    header = ["Series", "Unit", "MAE", "RMSE", "Bias", "rMAE"]
    return [Table(header, rows, 2, _folded(rows, "forecast"))] if rows else []


def _indicator(view: View, name: str, value: float) -> list[str]:
    if name.endswith("_share"):
        text = percent(value)
    elif name.endswith("_mwh"):
        text = f"{number(value)} MWh"
    elif name.endswith("_price"):
        text = f"{number(value, 2)} {view.price_unit}"
    else:
        text = number(value, 0 if isinstance(value, int) else None)
    key = view.owner(name)[1]
    words = _INDICATORS.get(key, key.removesuffix("_mwh").replace("_", " "))
    # A part's name stays as the user wrote it.
    return [words[:1].upper() + words[1:] if key == name else f"{name[: -len(key) - 1]}: {words}", text]


def indicator_table(view: View) -> list[Table]:
    rows = [_indicator(view, name, value) for name, value in view.summary.get("indicators", {}).items()]
    return [Table(["Indicator", "Value"], rows, folded=_folded(rows, "indicator"))] if rows else []
