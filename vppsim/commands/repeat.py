"""`vppsim repeat`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from vppsim.commands import compare, size, sweep
from vppsim.commands.options import OutOption, OverwriteOption
from vppsim.commands.study import JobsOption, SchedulerOption, StudyCommon
from vppsim.commands.terminal import say

if TYPE_CHECKING:
    from vppsim.studies.record import Record


def repeat(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of a study.")],
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a comparison, a sweep or a sizing again from its folder, into a new one."""
    from vppsim.api import studies
    from vppsim.studies.repeating import open_study

    stored = open_study(folder)
    for change in stored.changes:
        say(f"Warning: since the study was made, {change}. The results may differ.")
    common = StudyCommon(str(stored.scenario_file), None, out, overwrite, jobs, scheduler)
    scenario = common.load()
    study = partial(getattr(studies, stored.kind), **stored.arguments)
    shows: dict[str, Callable[[Record], None]] = {
        "compare": compare.show,
        "sweep": partial(sweep.show, stored.arguments.get("seeds", 1)),
        "size": size.show,
    }
    common.conduct(study, scenario, common.folder(scenario, f"{stored.kind}-repeat"), shows[stored.kind])
