"""`vppsim size`."""

from vppsim.commands.shared import (
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    open_scenario,
    print_table,
)
from vppsim.commands.study import (
    MOST_ROWS_SHOWN,
    JobsOption,
    SchedulerOption,
    close,
    figure,
    running,
    study_folder,
)


def size(
    scenario: ScenarioArgument,
    assignments: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Rank the capacity plans of the scenario's sizing table by the return on what they add."""
    from vppsim.api import size as run_size

    loaded = open_scenario(scenario, assignments)
    out = out or study_folder(loaded, "size", assignments)
    with running(loaded, out) as progress:
        table = run_size(
            loaded, out=out, jobs=jobs, scheduler=scheduler, overwrite=overwrite, progress=progress
        )
    record = table.attrs["study"]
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
    for label, key, form in (
        ("Investment", "investment", ",.0f"),
        ("Profit a year" if whole else "Adds a year", "added_profit", ",.0f"),
        ("Per MW", "profit_per_mw", ",.0f"),
        ("Return", "rate_of_return", ".2%"),
        ("NPV", "npv", ",.0f"),
        ("IRR", "irr", ".1%"),
        ("Payback, y", "payback_years", ".1f"),
    ):
        columns[label] = [figure(plan[key], form) for plan in plans]
    columns = {label: cells for label, cells in columns.items() if any(cells)}
    title = f"{record['title']}: {record['period']}, in {record['currency']}{cut}"
    print_table(title, list(columns), zip(*columns.values(), strict=True))
    close(table, out)
