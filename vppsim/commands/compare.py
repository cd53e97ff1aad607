"""`vppsim compare`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from vppsim.commands.options import with_common
from vppsim.commands.study import (
    DIFFERENCE_HEADER,
    BoundsOption,
    StudyCommon,
    figure,
    print_study,
    with_differences,
)
from vppsim.commands.terminal import print_table

if TYPE_CHECKING:
    from vppsim.studies.record import Record, Shortfall


@with_common
def compare(
    common: StudyCommon,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...",
            help="Kinds, FILE.py:CLASS, the scenario's variants, or NAME=KIND\\[KEY=VALUE,...]. "
            "By default the variants, or else every kind.",
        ),
    ] = None,
    split: Annotated[
        str,
        typer.Option(
            metavar="A,B,...", help="Whose shortfall to split, at three more runs each; all or none."
        ),
    ] = "all",
    bounds: BoundsOption = True,
) -> None:
    """Find which controller earns more, and whether the difference is beyond noise."""
    from vppsim.api import studies

    scenario = common.load()
    entries = ",".join(controllers) if controllers else None
    out = common.study_folder(scenario, "compare", (common.assignments, controllers))
    study = partial(studies.compare, controllers=entries, split=split, bounds=bounds)
    common.conduct(study, scenario, out, show)


def show(record: "Record") -> None:
    """Prints a comparison's ranking and shortfalls."""
    rows = []
    for entry, difference in with_differences(record["ranking"]):
        of_optimum = figure(entry["measures"]["share_of_optimum"], ".1%")
        of_flexibility = figure(entry["measures"]["share_of_flexibility"], ".1%")
        rows.append([entry["name"], figure(entry["profit"]), of_optimum, of_flexibility, *difference])
    print_study(record, ["Controller", "Profit", "Of optimum", "Of flexibility", *DIFFERENCE_HEADER], rows)
    if record["shortfall"]:
        _show_shortfalls(record["shortfall"])


def _show_shortfalls(shortfalls: list["Shortfall"]) -> None:
    labels = [part["label"].capitalize() for part in shortfalls[0]["parts"]]
    rows = []
    for shortfall in shortfalls:
        amounts = [figure(part["amount"]) for part in shortfall["parts"]]
        rows.append([shortfall["controller"], figure(shortfall["total"]), *amounts])
    print_table("Shortfall from the optimum", ["Controller", "Total", *labels], rows)
