"""The report of a study: a comparison, a sweep or a sizing.

Every study gets the same sections. Those that its kind has no figures for come out empty, and are left out.
"""

from collections.abc import Callable, Mapping
from typing import Any

from vppsim.report import study_charts as charts
from vppsim.report.page import Block, Page, Section, Table, Text, Tile
from vppsim.report.wording import MISSING, counted, interval, is_blank, money, number, percent
from vppsim.studies.record import RANKED_BY, CapacityPlan, Curve, Metric, Ranked, Record, upgraded

MAX_TABLE_ROWS = 500
MAX_CHART_ROWS = 12
MAX_CURVES_PER_CHART = 6
MAX_CURVE_CHARTS = 8
MAX_PLAN_CHARTS = 3
_MAX_UNFOLDED_ROWS = 24
_LARGEST_SHARE = 10  # a share beyond ±1,000% says only that its base is next to nothing
# A few runs with short names read best as the columns of a table.
_MAX_RUNS_AS_COLUMNS = 8
_MAX_COLUMN_NAME_LENGTH = 20

_KIND_TITLES = {"compare": "Comparison of controllers", "sweep": "Sweep", "size": "Capacity plans"}
_NOISE_VERDICTS = {True: "within noise", False: "beyond noise", None: "too little data"}
_FLAGS = {
    "clipped": "clipped",
    "fallbacks": "fell back",
    "forecast_fallbacks": "forecast fell back",
    "limits_broken": "broke a limit",
}

_PlanColumns = dict[str, Callable[[CapacityPlan], str]]  # by heading, what writes a plan's cell


def study_page(stored: Mapping[str, Any]) -> Page:
    """Returns the page of a study, from the content of its `study.json`."""
    study = upgraded(stored)
    failures = study["failures"]
    about = [
        _KIND_TITLES[study["kind"]],
        study["period"],
        counted(study["runs"], "run"),
        study["description"],
    ]
    failed = f"{counted(len(failures), 'run')} failed. The errors are under Failed runs."
    errors = [[failure["name"], failure["error"]] for failure in failures]
    return Page(
        title=study["title"],
        subtitle=" · ".join(filter(None, about)),
        conclusion=study["conclusion"],
        cautions=[failed] if failures else [],
        tiles=_tiles(study),
        sections=[
            _curves_section(study),
            _ranking_section(study),
            _shortfall_section(study),
            _measures_section(study),
            _plans_section(study),
            _data_years_section(study),
            Section("Failed runs", "", _table(["Run", "Error"], errors, text_columns=2)),
            Section("Method", "", [Text(note) for note in study["notes"]]),
        ],
        footer="The figures are in results.csv and study.json, in the study’s folder.",
    )


def _table(header: list[str], rows: list[list[str]], text_columns: int = 1, folded: str = "") -> list[Block]:
    """Returns a table if there are rows. It is folded if it is long, and cut if it is very long."""
    if not rows:
        return []
    if len(rows) > _MAX_UNFOLDED_ROWS:
        cut = f"the first {MAX_TABLE_ROWS} of " if len(rows) > MAX_TABLE_ROWS else ""
        folded = f"{folded or 'As a table'} ({cut}{len(rows):,} rows)"
    return [Table(header, rows[:MAX_TABLE_ROWS], text_columns, folded)]


def _confidence(study: Record) -> str:
    return f"{100 * study['confidence']:g}%"


def _run_heading(study: Record) -> str:
    """Returns the word for what the ranked runs differ in."""
    return "Controller" if study["kind"] == "compare" else "Setting"


def _tiles(study: Record) -> list[Tile]:
    without_foresight = [run for run in study["ranking"] if not run["sees_future"]]
    if study["kind"] != "compare" or not without_foresight:
        return []
    best = without_foresight[0]
    profits = [
        ("Best without foresight", best["profit"], best["name"]),
        ("Optimum", study["optimum"], "the whole period known in advance"),
        ("Passive plant", study["passive"], "its flexibility unused"),
    ]
    return [
        Tile(label, money(profit), study["currency"], detail)
        for label, profit, detail in profits
        if profit is not None
    ]


def _flagged_name(run: Ranked) -> str:
    """Returns an entry's name, followed by any reasons not to take its profit at face value."""
    flags = ["sees the future"] if run["sees_future"] else []
    flags += [flag for measure, flag in _FLAGS.items() if run["measures"].get(measure)]
    return f"{run['name']} ({', '.join(flags)})" if flags else run["name"]


def _ranking_section(study: Record) -> Section:
    ranking = study["ranking"]
    currency = study["currency"]
    confidence = _confidence(study)
    rows = []
    for rank, run in enumerate(ranking):
        if rank == 0:
            gap_cells = [MISSING, MISSING]
        else:
            gap_cells = [interval(run["difference"]), _NOISE_VERDICTS[run["within_noise"]]]
        rows.append([_flagged_name(run), money(run["profit"]), *gap_cells])
    header = [
        _run_heading(study),
        f"Profit, {currency}",
        f"Gap to the first ({confidence} interval)",
        "The gap is",
    ]
    pair_rows = [
        [
            f"{pair['first']} over {pair['second']}",
            interval(pair["difference"]),
            _NOISE_VERDICTS[pair["within_noise"]],
        ]
        for pair in study["pairs"]
    ]
    pair_header = ["Pair", f"Gain, {currency} ({confidence} interval)", "The gain is"]
    tables = _table(header, rows) + _table(pair_header, pair_rows, folded="Every pair")
    if len(ranking) < 2:
        return Section("Ranking", "", tables)

    lead = (
        f"Whiskers are {confidence} intervals of the gap, paired by day. "
        "One that reaches zero is within noise."
    )
    if len(pair_rows) > 1:
        lead += (
            " To compare two others, look under Every pair, since whiskers can overlap when a gap is real."
        )
    if len(ranking) > MAX_CHART_ROWS:
        lead += f" The first {MAX_CHART_ROWS} are drawn."
    return Section("Ranking", lead, [charts.ranking_chart(ranking[:MAX_CHART_ROWS], currency), *tables])


def _metric_heading(metric: Metric) -> str:
    return metric["label"] if metric["unit"] in ("", "%") else f"{metric['label']}, {metric['unit']}"


def _metric_text(metric: Metric, value: float | None, currency: str) -> str:
    if metric["unit"] == "%":
        return percent(value)
    if metric["unit"] == currency:
        return money(value)
    is_whole = value is not None and value % 1 == 0
    return number(value, 0 if is_whole else None)


def _is_meaningful(metric: Metric, study: Record) -> bool:
    """Whether a measure is other than zero for some run, and is no share of next to nothing."""
    values = [run["measures"].get(metric["key"]) for run in study["ranking"]]
    if metric["unit"] == "%" and any(abs(value or 0) > _LARGEST_SHARE for value in values):
        return False
    return not all(is_blank(_metric_text(metric, value, study["currency"])) for value in values)


def _measures_section(study: Record) -> Section:
    ranking = study["ranking"]
    metrics = [one for one in study["measures"] if _is_meaningful(one, study)]
    if not metrics or not ranking:
        return Section("Measures", "", [])
    header = [_run_heading(study), *map(_metric_heading, metrics)]
    rows = []
    for run in ranking:
        cells = [
            _metric_text(metric, run["measures"].get(metric["key"]), study["currency"]) for metric in metrics
        ]
        rows.append([run["name"], *cells])
    longest_name = max(len(run["name"]) for run in ranking)
    if len(ranking) <= _MAX_RUNS_AS_COLUMNS and longest_name <= _MAX_COLUMN_NAME_LENGTH:
        transposed = [list(column) for column in zip(header, *rows, strict=True)]
        header, *rows = transposed
    return Section("Measures", "", _table(header, rows))


def _shortfall_section(study: Record) -> Section:
    currency = study["currency"]
    shortfalls = sorted(study["shortfall"], key=lambda one: one["total"])
    causes = list(dict.fromkeys(part["label"] for one in shortfalls for part in one["parts"]))
    rows = []
    for shortfall in shortfalls:
        amounts = [money(charts.amount_of(shortfall, cause)) for cause in causes]
        rows.append([shortfall["controller"], *amounts, money(shortfall["total"])])
    blocks: list[Block] = []
    if shortfalls:
        blocks.append(charts.shortfall_chart(shortfalls[:MAX_CHART_ROWS], causes, currency))
    blocks += _table([currency, *causes, "total"], rows)
    lead = (
        "The gap to the optimum, split by running each controller again with its forecasts made perfect. "
        "A part can be negative."
    )
    return Section("Shortfall", lead, blocks)


def _curves_section(study: Record) -> Section:
    by_x_axis: dict[tuple[str, str], list[Curve]] = {}
    for curve in study["curves"]:
        by_x_axis.setdefault((curve["key"], curve["x_label"]), []).append(curve)
    blocks: list[Block] = []
    for curves in list(by_x_axis.values())[:MAX_CURVE_CHARTS]:
        blocks += _curve_blocks(study, curves)
    if len(by_x_axis) > MAX_CURVE_CHARTS:
        left_out = counted(len(by_x_axis) - MAX_CURVE_CHARTS, "more chart")
        blocks.append(Text(f"{left_out} would follow; see results.csv."))
    blocks += _value_of_accuracy_table(study)
    varies_errors = any(one["series"] for one in study["curves"])
    return Section("Error curves" if varies_errors else "Profit curves", "", blocks)


def _curve_blocks(study: Record, curves: list[Curve]) -> list[Block]:
    """Returns the chart of curves that share an x axis, and its caption."""
    drawn = curves[:MAX_CURVES_PER_CHART]
    references = ", ".join(dict.fromkeys(curve["reference"] for curve in drawn))
    caption = f"Whiskers are {_confidence(study)} intervals of the gap to {drawn[0]['key']} = {references}."
    if len(curves) > len(drawn):
        caption += f" The first {len(drawn)} of {len(curves):,} curves are drawn."
    return [charts.curve_chart(drawn, study["currency"]), Text(caption)]


def _value_of_accuracy_table(study: Record) -> list[Block]:
    """Returns the table of what one unit less of forecast error would gain, by each error curve."""
    rows = []
    for curve in study["curves"]:
        value = curve["value_per_mae"]
        if value:
            removed = f"1 {curve['unit'] or 'unit'} of MAE in {curve['series']}"
            varied = "; ".join(filter(None, [curve["key"], curve["held"]]))
            rows.append([removed, varied, interval(value)])
    header = ["Removing", "From varying", f"Gains, {study['currency']} ({_confidence(study)} interval)"]
    return _table(header, rows, text_columns=2)


def _plan_columns(plans: list[CapacityPlan]) -> _PlanColumns:
    """Returns the columns of a table of capacity plans, without those that are blank for every plan."""
    is_whole_profit = all(one["added_profit"] == one["profit"] for one in plans)
    profit_heading = "Profit a year" if is_whole_profit else "Added profit a year"
    columns: _PlanColumns = {
        "Load growth": lambda plan: plan["load_growth"],
        "Return": lambda plan: percent(plan["rate_of_return"], 2),
        "NPV": lambda plan: money(plan["npv"]),
        "IRR": lambda plan: percent(plan["irr"]),
        "Payback, years": lambda plan: number(plan["payback_years"], 1),
        "Investment": lambda plan: money(plan["investment"]),
        profit_heading: lambda plan: money(plan["added_profit"]),
        "Per MW": lambda plan: money(plan["profit_per_mw"]),
        "Fixed cost a year": lambda plan: money(plan["fixed_cost"]),
    }
    blank = {MISSING, "0", "0%"}
    return {heading: cell for heading, cell in columns.items() if set(map(cell, plans)) - blank}


def _plans_by_case(plans: list[CapacityPlan]) -> dict[str, list[CapacityPlan]]:
    """Groups capacity plans by the year and variant within which they are ranked."""
    cases: dict[str, list[CapacityPlan]] = {}
    for plan in plans:
        case = ", ".join(filter(None, [f"Year {plan['year']}", plan["variant"]]))
        cases.setdefault(case, []).append(plan)
    return cases


def _plans_section(study: Record) -> Section:
    currency = study["currency"]
    rank_by = study["rank_by"]
    units = study["capacity_units"]
    cases = _plans_by_case(study["plans"])
    mixes = sorted({plan["mix"] for plan in study["plans"]})
    columns = _plan_columns(study["plans"])
    headings = [*columns, *[f"{technology}, {unit}" for technology, unit in units.items()]]

    def row(prefix: str, plan: CapacityPlan) -> list[str]:
        figures = [cell(plan) for cell in columns.values()]
        capacities = [number(plan["capacity"].get(technology)) for technology in units]
        return [f"{prefix} {charts.plan_name(plan)}", *figures, *capacities]

    has_several_cases = len(cases) > 1
    blocks: list[Block] = []
    if has_several_cases:
        best_rows = [row(f"{case}:", plans[0]) for case, plans in cases.items()]
        blocks += _table(["Best plan", *headings], best_rows)
    for position, (case, plans) in enumerate(list(cases.items())[:MAX_TABLE_ROWS]):
        if position < MAX_PLAN_CHARTS:
            drawn = plans[:MAX_CHART_ROWS]
            title = f"{case}: the best {len(drawn)} of {len(plans):,}" if len(plans) > len(drawn) else case
            blocks.append(charts.plan_chart(title, drawn, mixes, rank_by, currency))
        rows = [row(f"{plan['rank']}.", plan) for plan in plans]
        blocks += _table(["Plan", *headings], rows, folded=f"{case}: every plan" if has_several_cases else "")
    lead = f"Ranked by {RANKED_BY[rank_by]} within each year and variant. Money is in {currency}."
    if len(cases) > MAX_PLAN_CHARTS:
        lead += f" The first {MAX_PLAN_CHARTS} rankings are drawn, and the rest follow as tables."
    return Section("Capacity plans", lead, blocks)


def _data_years_section(study: Record) -> Section:
    """Returns each plan's NPV in every data year, or its added profit if there is no discount rate."""
    plans = [plan for plan in study["plans"] if plan["data_years"]]
    if not plans:
        return Section("Data years", "", [])
    figure: charts.YearFigure = "npv" if all(plan["npv"] is not None for plan in plans) else "added_profit"
    label = "NPV" if figure == "npv" else "Added profit a year"
    cases = _plans_by_case(plans)
    blocks: list[Block] = []
    rows = []
    for position, (case, ranked) in enumerate(cases.items()):
        prefix = f"{case}: " if len(cases) > 1 else ""
        if position < MAX_PLAN_CHARTS:
            title = f"{prefix}{label} by data year"
            x_title = f"{label}, {study['currency']}"
            blocks.append(charts.data_years_chart(title, x_title, ranked[:MAX_CHART_ROWS], figure))
        for plan in ranked:
            by_year = [money(year[figure]) for year in plan["data_years"]]
            deviation = [money(plan["npv_std"])] if figure == "npv" else []
            rows.append([prefix + charts.plan_name(plan), money(plan[figure]), *deviation, *by_year])
    names = [year["name"] for year in plans[0]["data_years"]]
    header = ["Plan", "Mean", *(["Standard deviation"] if figure == "npv" else []), *names]
    lead = f"{label} in {study['currency']}, if one price or weather year stood for the whole lifetime."
    return Section("Data years", lead, blocks + _table(header, rows))
