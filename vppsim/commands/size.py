"""`vppsim size`."""

from typing import TYPE_CHECKING

from vppsim.commands.options import with_common
from vppsim.commands.study import MOST_ROWS_SHOWN, StudyCommon, figure, print_study
from vppsim.commands.terminal import print_table

if TYPE_CHECKING:
    from vppsim.studies.record import CapacityPlan, Record


@with_common
def size(common: StudyCommon) -> None:
    """Rank the capacity plans of the scenario's sizing table by the return on what they add."""
    from vppsim.api import studies

    scenario = common.load()
    common.conduct(studies.size, scenario, common.study_folder(scenario, "size", common.assignments), show)


def show(record: "Record") -> None:
    """Prints the capacity plans, and what they are worth in each data year."""
    plans = record["plans"]
    title_suffix = ""
    if len(plans) > MOST_ROWS_SHOWN:
        rankings = sum(one["rank"] == 1 for one in plans)
        last_rank = max(MOST_ROWS_SHOWN // rankings, 1)
        plans = [plan for plan in plans if plan["rank"] <= last_rank]
        title_suffix = f"; the best {last_rank} of each ranking"
    columns = _columns(plans)
    print_study(record, list(columns), zip(*columns.values(), strict=True), title_suffix)
    if plans and plans[0]["data_years"]:
        _show_data_years(plans, columns)


def _show_data_years(plans: list["CapacityPlan"], columns: dict[str, list[str]]) -> None:
    """Prints a row for each plan and data year, so that many years still fit the terminal."""
    naming = [heading for heading in ("Mix", "Variant", "Year", "Growth") if heading in columns]
    rows = []
    for place, plan in enumerate(plans):
        names = [columns[heading][place] for heading in naming]
        for year in plan["data_years"]:
            worth = [figure(year["added_profit"]), figure(year["npv"]), figure(year["irr"], ".1%")]
            rows.append([*names, year["name"], *worth])
    header = [*naming, "Data year", "Adds a year", "NPV", "IRR"]
    print_table("If one data year stood for the whole lifetime", header, rows)


def _columns(plans: list["CapacityPlan"]) -> dict[str, list[str]]:
    """The table's cells by heading, without the columns that would be empty."""
    columns = {
        "Mix": [plan["mix"] for plan in plans],
        "Variant": [plan["variant"] for plan in plans],
    }
    if any(one["year"] for one in plans):
        columns |= {
            "Year": [str(plan["year"]) for plan in plans],
            "Growth": [plan["growth"] for plan in plans],
        }
    is_all_new = all(one["added_profit"] == one["profit"] for one in plans)
    profit_heading = "Profit a year" if is_all_new else "Adds a year"
    columns |= {
        "Investment": [figure(plan["investment"]) for plan in plans],
        profit_heading: [figure(plan["added_profit"]) for plan in plans],
        "Per MW": [figure(plan["profit_per_mw"]) for plan in plans],
        "Return": [figure(plan["rate_of_return"], ".2%") for plan in plans],
        "NPV": [figure(plan["npv"]) for plan in plans],
        "IRR": [figure(plan["irr"], ".1%") for plan in plans],
        "Payback, y": [figure(plan["payback_years"], ".1f") for plan in plans],
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}
