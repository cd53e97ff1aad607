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
    """Rank the capacity plans of the scenario's sizing table by rate of return."""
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
    print_table(
        f"{record['title']}: {record['period']}, in {record['currency']}{cut}",
        ["Mix", "Variant", "Year", "Growth", "Investment", "Profit a year", "Return"],
        [
            (
                plan["mix"],
                plan["variant"],
                str(plan["year"]),
                plan["growth"],
                figure(plan["investment"]),
                figure(plan["profit"]),
                figure(plan["rate_of_return"], ".2%"),
            )
            for plan in plans
        ],
    )
    close(table, out)
