"""`vppsim size`."""

from typing import TYPE_CHECKING

from vppsim.commands.options import with_common
from vppsim.commands.study import MOST_ROWS_SHOWN, StudyCommon, figure, print_study

if TYPE_CHECKING:
    from vppsim.studies.record import Record


@with_common
def size(common: StudyCommon) -> None:
    """Rank the capacity plans of the scenario's sizing table by the return on what they add."""
    from vppsim.api import studies

    scenario = common.load()
    common.conduct(studies.size, scenario, common.study_folder(scenario, "size", common.assignments), _show)


def _show(record: "Record") -> None:
    plans, cut = record["plans"], ""
    if len(plans) > MOST_ROWS_SHOWN:
        fields = sum(plan["rank"] == 1 for plan in plans)
        best = max(MOST_ROWS_SHOWN // fields, 1)
        plans, cut = [plan for plan in plans if plan["rank"] <= best], f"; the best {best} of each ranking"
    columns = {
        "Mix": [plan["mix"] for plan in plans],
        "Variant": [plan["variant"] for plan in plans],
    }
    if any(plan["year"] for plan in plans):
        columns |= {
            "Year": [str(plan["year"]) for plan in plans],
            "Growth": [plan["growth"] for plan in plans],
        }
    whole = all(plan["added_profit"] == plan["profit"] for plan in plans)
    columns |= {
        "Investment": [figure(plan["investment"]) for plan in plans],
        "Profit a year" if whole else "Adds a year": [figure(plan["added_profit"]) for plan in plans],
        "Per MW": [figure(plan["profit_per_mw"]) for plan in plans],
        "Return": [figure(plan["rate_of_return"], ".2%") for plan in plans],
        "NPV": [figure(plan["npv"]) for plan in plans],
        "IRR": [figure(plan["irr"], ".1%") for plan in plans],
        "Payback, y": [figure(plan["payback_years"], ".1f") for plan in plans],
    }
    columns = {label: cells for label, cells in columns.items() if any(cells)}
    print_study(record, list(columns), zip(*columns.values(), strict=True), cut)
