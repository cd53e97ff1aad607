"""`vppsim compare`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from vppsim.commands.options import with_common
from vppsim.commands.study import GAP_HEADER, BoundsOption, StudyCommon, figure, print_study, with_gaps
from vppsim.commands.terminal import print_table

if TYPE_CHECKING:
    from vppsim.studies.record import Record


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

    scenario, named = common.load(), ",".join(controllers) if controllers else None
    out = common.study_folder(scenario, "compare", (common.assignments, controllers))
    common.conduct(
        partial(studies.compare, controllers=named, split=split, bounds=bounds), scenario, out, _show
    )


def _show(record: "Record") -> None:
    print_study(
        record,
        ["Controller", "Profit", "Of optimum", "Of flexibility", *GAP_HEADER],
        [
            (
                one["name"],
                figure(one["profit"]),
                figure(one["measures"]["share_of_optimum"], ".1%"),
                figure(one["measures"]["share_of_flexibility"], ".1%"),
                *gap,
            )
            for one, gap in with_gaps(record["ranking"])
        ],
    )
    if record["shortfall"]:
        print_table(
            "Shortfall from the optimum",
            [
                "Controller",
                "Total",
                *(part["label"].capitalize() for part in record["shortfall"][0]["parts"]),
            ],
            [
                (one["controller"], figure(one["total"]), *(figure(part["amount"]) for part in one["parts"]))
                for one in record["shortfall"]
            ],
        )
