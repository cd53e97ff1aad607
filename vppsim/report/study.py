"""The report of a study: a comparison, a sweep or a sizing."""

from collections.abc import Callable, Mapping
from typing import Any

from vppsim.report import study_charts as charts
from vppsim.report.page import Block, Page, Section, Table, Text, Tile
from vppsim.report.wording import MISSING, counted, interval, money, number, percent
from vppsim.studies.record import RANKED_BY, Curve, Metric, Plan, Record, upgraded

_KINDS = {"compare": "Comparison of controllers", "sweep": "Sweep", "size": "Capacity plans"}
MOST_ROWS, MOST_MARKS, MOST_LINES, MOST_CHARTS = 500, 12, 6, 8
MOST_PLAN_CHARTS = 3
_VERDICTS = {True: "within noise", False: "beyond noise", None: "too little data"}


def study_page(stored: Mapping[str, Any]) -> Page:
    """From the content of `study.json`."""
    study = upgraded(stored)
    failures = study["failures"]
    about = [_KINDS[study["kind"]], study["period"], counted(study["runs"], "run"), study["description"]]
    failed = f"{counted(len(failures), 'run')} failed. The errors are under Failed runs."
    errors = [[one["name"], one["error"]] for one in failures]
    return Page(
        title=study["title"],
        subtitle=" · ".join(filter(None, about)),
        conclusion=study["conclusion"],
        cautions=[failed] if failures else [],
        tiles=_tiles(study),
        sections=[
            _curves(study),
            _ranking(study),
            _shortfall(study),
            _measures(study),
            _plans(study),
            Section("Failed runs", "", _table(["Run", "Error"], errors, text_columns=2)),
            Section("Method", "", [Text(note) for note in study["notes"]]),
        ],
        footer="The figures are in results.csv and study.json, in the study’s folder.",
    )


def _table(header: list[str], rows: list[list[str]], text_columns: int = 1, folded: str = "") -> list[Block]:
    """Folded if it is long, and cut if it is very long."""
    if len(rows) > 2 * MOST_MARKS:
        cut = f"the first {MOST_ROWS} of " if len(rows) > MOST_ROWS else ""
        folded = f"{folded or 'As a table'} ({cut}{len(rows):,} rows)"
    return [Table(header, rows[:MOST_ROWS], text_columns, folded)] if rows else []


def _tiles(study: Record) -> list[Tile]:
    best = next((one for one in study["ranking"] if not one["sees_future"]), None)
    if study["kind"] != "compare" or best is None:
        return []
    found = [
        ("Best without foresight", best["profit"], best["name"]),
        ("Optimum", study["optimum"], "the whole period known in advance"),
        ("Passive plant", study["passive"], "its flexibility unused"),
    ]
    return [
        Tile(label, money(amount), study["currency"], detail)
        for label, amount, detail in found
        if amount is not None
    ]


def _ranking(study: Record) -> Section:
    ranking, currency = study["ranking"], study["currency"]
    level = f"{100 * study['confidence']:g}%"
    rows = [
        [
            f"{one['name']}{' (sees the future)' if one['sees_future'] else ''}",
            money(one["profit"]),
            interval(one["difference"]) if rank else MISSING,
            _VERDICTS[one["within_noise"]] if rank else MISSING,
        ]
        for rank, one in enumerate(ranking)
    ]
    pairs = [
        [f"{one['first']} over {one['second']}", interval(one["difference"]), _VERDICTS[one["within_noise"]]]
        for one in study["pairs"]
    ]
    blocks: list[Block] = [charts.ranking_chart(ranking[:MOST_MARKS], currency)] if ranking[1:] else []
    header = [_subject(study), f"Profit, {currency}", f"Gap to the first ({level} interval)", "The gap is"]
    blocks += _table(header, rows)
    blocks += _table(
        ["Pair", f"Gain, {currency} ({level} interval)", "The gain is"], pairs, folded="Every pair"
    )
    lead = f"Whiskers are {level} intervals of the gap, paired by day. One that reaches zero is within noise."
    if len(pairs) > 1:
        lead += (
            " To compare two others, look under Every pair, since whiskers can overlap when a gap is real."
        )
    if len(ranking) > MOST_MARKS:
        lead += f" The first {MOST_MARKS} are drawn."
    return Section("Ranking", lead if ranking[1:] else "", blocks)


def _subject(study: Record) -> str:
    return "Controller" if study["kind"] == "compare" else "Setting"


def _measured(measure: Metric, value: float | None, currency: str) -> str:
    unit = measure["unit"]
    if unit == "%":
        return percent(value)
    return (
        money(value)
        if unit == currency
        else number(value, 0 if value is not None and value % 1 == 0 else None)
    )


def _measures(study: Record) -> Section:
    measures, ranking = study["measures"], study["ranking"]
    labels = [
        one["label"] if one["unit"] in ("", "%") else f"{one['label']}, {one['unit']}" for one in measures
    ]
    rows = [
        [run["name"], *(_measured(m, run["measures"].get(m["key"]), study["currency"]) for m in measures)]
        for run in ranking
    ]
    header = [_subject(study), *labels]
    if len(rows) <= 8 and all(len(row[0]) <= 20 for row in rows):  # a few short names read best as columns
        header, *rows = map(list, zip(header, *rows, strict=True))
    return Section("Measures", "", _table(header, rows) if measures and ranking else [])


def _shortfall(study: Record) -> Section:
    found, currency = sorted(study["shortfall"], key=lambda one: one["total"]), study["currency"]
    causes = list(dict.fromkeys(part["label"] for one in found for part in one["parts"]))
    rows = [
        [one["controller"], *(money(charts.amount_of(one, cause)) for cause in causes), money(one["total"])]
        for one in found
    ]
    blocks: list[Block] = [charts.shortfall_chart(found[:MOST_MARKS], causes, currency)] if found else []
    lead = (
        "The gap to the optimum, split by running each controller again with its forecasts made perfect. "
        "A part can be negative."
    )
    return Section("Shortfall", lead, blocks + _table([currency, *causes, "total"], rows))


def _curves(study: Record) -> Section:
    currency, level = study["currency"], f"{100 * study['confidence']:g}%"
    by_axis: dict[tuple[str, str], list[Curve]] = {}
    for curve in study["curves"]:
        by_axis.setdefault((curve["key"], curve["x_label"]), []).append(curve)
    blocks: list[Block] = []
    for curves in list(by_axis.values())[:MOST_CHARTS]:
        blocks.append(charts.curve_chart(curves[:MOST_LINES], currency))
        references = ", ".join(dict.fromkeys(curve["reference"] for curve in curves[:MOST_LINES]))
        cut = f" The first {MOST_LINES} of {len(curves):,} curves are drawn." if curves[MOST_LINES:] else ""
        blocks.append(
            Text(f"Whiskers are {level} intervals of the gap to {curves[0]['key']} = {references}.{cut}")
        )
    if len(by_axis) > MOST_CHARTS:
        blocks.append(
            Text(f"{counted(len(by_axis) - MOST_CHARTS, 'more chart')} would follow; see results.csv.")
        )
    rows = [
        [
            f"1 {curve['unit'] or 'unit'} of MAE in {curve['series']}",
            "; ".join(filter(None, [curve["key"], curve["held"]])),
            interval(value),
        ]
        for curve in study["curves"]
        if (value := curve["value_per_mae"])
    ]
    blocks += _table(["Removing", "From varying", f"Gains, {currency} ({level} interval)"], rows, 2)
    of_error = any(curve["series"] for curve in study["curves"])
    return Section("Error curves" if of_error else "Profit curves", "", blocks)


def _plan_columns(study: Record) -> dict[str, Callable[[Plan], str]]:
    """Those that say something about this study."""
    plans = study["plans"]
    whole = all(plan["added_profit"] == plan["profit"] for plan in plans)
    columns: dict[str, Callable[[Plan], str]] = {
        "Load growth": lambda plan: plan["load_growth"],
        "Return": lambda plan: percent(plan["rate_of_return"], 2),
        "NPV": lambda plan: money(plan["npv"]),
        "IRR": lambda plan: percent(plan["irr"]),
        "Payback, years": lambda plan: number(plan["payback_years"], 1),
        "Investment": lambda plan: money(plan["investment"]),
        "Profit a year" if whole else "Added profit a year": lambda plan: money(plan["added_profit"]),
        "Per MW": lambda plan: money(plan["profit_per_mw"]),
        "Fixed cost a year": lambda plan: money(plan["fixed_cost"]),
    }
    blank = (MISSING, "0", "0%")
    return {label: cell for label, cell in columns.items() if any(cell(plan) not in blank for plan in plans)}


def _plans(study: Record) -> Section:
    currency, rank_by = study["currency"], study["rank_by"]
    cases: dict[str, list[Plan]] = {}
    for plan in study["plans"]:
        cases.setdefault(", ".join(filter(None, [f"Year {plan['year']}", plan["variant"]])), []).append(plan)
    mixes = sorted({plan["mix"] for plan in study["plans"]})
    columns, units = _plan_columns(study), study["capacity_units"]
    header = ["Plan", *columns, *(f"{name}, {unit}" for name, unit in units.items())]

    def row(label: str, plan: Plan) -> list[str]:
        capacities = [number(plan["capacity"].get(name)) for name in units]
        return [label, *(cell(plan) for cell in columns.values()), *capacities]

    best = [row(f"{case}: {charts.plan_name(plans[0])}", plans[0]) for case, plans in cases.items()]
    blocks = _table(["Best plan", *header[1:]], best) if len(cases) > 1 else []
    for position, (case, plans) in enumerate(list(cases.items())[:MOST_ROWS]):
        if position < MOST_PLAN_CHARTS:
            cut = f": the best {MOST_MARKS} of {len(plans):,}" if plans[MOST_MARKS:] else ""
            blocks.append(charts.plan_chart(case + cut, plans[:MOST_MARKS], mixes, rank_by, currency))
        rows = [row(f"{plan['rank']}. {charts.plan_name(plan)}", plan) for plan in plans]
        blocks += _table(header, rows, folded=f"{case}: every plan" if len(cases) > 1 else "")
    lead = f"Ranked by {RANKED_BY[rank_by]} within each year and variant. Money is in {currency}."
    if len(cases) > MOST_PLAN_CHARTS:
        lead += f" The first {MOST_PLAN_CHARTS} rankings are drawn, and the rest follow as tables."
    return Section("Capacity plans", lead, blocks)
