"""The tables of a run's report. Each function returns a list of one table, or of none if it has no rows."""

from vppsim.report.figures import NOISE
from vppsim.report.groups import short_kind, split_column
from vppsim.report.page import Table
from vppsim.report.run_data import RunData
from vppsim.report.timelines import series_style
from vppsim.report.wording import counted, money, number, percent

_MAX_UNFOLDED_ROWS = 12
_SMOOTHNESS_INDEXES = ("max_change_share", "max_above_mean_share", "max_below_mean_share")
_OF_OWN_GENERATION = ("generation_mwh", "self_consumption_mwh", "demand_coverage_share")
# Only those whose names do not explain themselves.
_INDICATOR_WORDS = {
    "scheduled_share": "share of available energy used",
    "health_share": "state of health at the end",
    "max_change_share": "largest step in output, over its day’s mean",
    "max_above_mean_share": "highest output above its day’s mean",
    "max_below_mean_share": "lowest output below its day’s mean",
    "linearization_error_bound": "most money by which fuel costs are overstated",
}


def _fold_text(rows: list[list[str]], noun: str) -> str:
    return f"All {counted(len(rows), noun)}" if len(rows) > _MAX_UNFOLDED_ROWS else ""


def _own_cash(data: RunData, part: str) -> float:
    """Returns the sum of a part's cash lines, but not of a part whose name only begins with its name."""
    amount = 0.0
    for line, line_amount in data.summary["cash"].items():
        _, key = split_column(data.groups, line)
        if line == f"{part}.{key}":
            amount += line_amount
    return amount


def asset_table(data: RunData) -> list[Table]:
    """Returns the table of each asset's energy, that energy's value at the day-ahead price, and its cash."""
    assets = data.summary["energy"]["assets"]
    rows = []
    for name, energy in assets.items():
        spot_value = float(data[f"{name}.power_mw"] @ data["price"]) * data.step_hours
        rows.append(
            [
                name,
                short_kind(data.summary["assets"][name]),
                number(energy["produced_mwh"]),
                number(energy["consumed_mwh"]),
                money(spot_value),
                money(_own_cash(data, name)),
            ]
        )
    header = ["Asset", "Kind", "Produced, MWh", "Consumed, MWh"]
    header += [f"Worth at spot, {data.currency}", f"Own cash, {data.currency}"]
    colours = [data.group_of[name].colour for name in assets]
    table = Table(header, rows, text_columns=2, folded=_fold_text(rows, "asset"), colours=colours)
    return [table.without_blank_columns()] if rows else []


def contract_table(data: RunData) -> list[Table]:
    """Returns the table of each contract's deliveries, revenue and penalties."""
    contracts = data.summary["energy"]["contracts"]
    cash = data.summary["cash"]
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
    header += [f"Revenue, {data.currency}", f"Penalties, {data.currency}"]
    colours = [data.group_of[name].colour for name in contracts]
    table = Table(header, rows, folded=_fold_text(rows, "contract"), colours=colours)
    return [table.without_blank_columns()] if rows else []


def forecast_table(data: RunData) -> list[Table]:
    """Returns the table of each forecast's errors. One that was exact is left out."""
    rows = [
        [
            name,
            series_style(data, name).unit,
            number(scores["mae"]),
            number(scores["rmse"]),
            number(scores["bias"], signed=True),
            number(scores["rmae"], 2),
        ]
        for name, scores in data.summary["forecasts"].items()
        if (scores["mae"] or 0) > NOISE
    ]
    header = ["Series", "Unit", "MAE", "RMSE", "Bias", "rMAE"]
    table = Table(header, rows, text_columns=2, folded=_fold_text(rows, "forecast"))
    return [table.without_blank_columns()] if rows else []


def indicator_table(data: RunData) -> list[Table]:
    """Returns the table of the summary's indicators, such as a unit's starts or a store's cycles."""
    rows = [
        [_indicator_label(data, name), _indicator_value(data, name, value)]
        for name, value in data.summary.get("indicators", {}).items()
        if _is_meaningful(data, name, value)
    ]
    return [Table(["Indicator", "Value"], rows, folded=_fold_text(rows, "indicator"))] if rows else []


def _is_meaningful(data: RunData, name: str, value: float) -> bool:
    """Whether an indicator tells this plant's owner anything.

    The smoothness indexes divide by a day's mean output, which for a store or on a calm day is next to
    nothing. So each is shown only where the scenario limits it.
    """
    if name in _SMOOTHNESS_INDEXES:
        return name.removesuffix("_share") in data.summary.get("smoothness", {})
    if name in _OF_OWN_GENERATION and not data.summary["indicators"].get("generation_mwh"):
        return False
    is_nothing_metered = name in ("import_mwh", "export_mwh") and value < NOISE
    return not is_nothing_metered


def _indicator_label(data: RunData, name: str) -> str:
    group, key = split_column(data.groups, name)
    words = _INDICATOR_WORDS.get(key, key.removesuffix("_mwh").replace("_", " "))
    if group is None:
        return words[:1].upper() + words[1:]
    part = name.removesuffix(f".{key}")  # as the user wrote it
    return f"{part}: {words}"


def _indicator_value(data: RunData, name: str, value: float) -> str:
    """A stored summary gives an indicator's unit only as the end of its name."""
    if name.endswith("_share"):
        return percent(value)
    if name.endswith("_mwh"):
        return f"{number(value)} MWh"
    if name.endswith("_price"):
        return f"{number(value, 2)} {data.price_unit}"
    return number(value, 0 if isinstance(value, int) else None)
