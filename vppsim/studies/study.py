"""What the three kinds of study share: their options, and the way from a batch of runs to a folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sim.basics.errors import InputError
from vppsim.jobs.running import Progress
from vppsim.studies.batch import Batch, Results
from vppsim.studies.bootstrap import CONFIDENCE
from vppsim.studies.record import FORMAT, Kind, Record
from vppsim.studies.store import open_store

Conclude = Callable[[Results, Record], pd.DataFrame]  # fills the record in, and returns the table


@dataclass(frozen=True)
class Options:
    out: str | Path | None
    jobs: int | None
    scheduler: str | None
    overwrite: bool
    progress: Progress | None

    def __post_init__(self) -> None:
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise InputError(f"jobs must be 1 or more, not {self.jobs}. Leave it out to use every core.")
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("jobs counts local cores, and a scheduler uses its own workers. Give only one.")


def conduct(
    kind: Kind, batch: Batch, options: Options, conclude: Conclude, varied: Sequence[str] = ()
) -> pd.DataFrame:
    settings = batch.scenario.settings
    record = Record(
        format=FORMAT,
        kind=kind,
        title=settings.name,
        description=settings.description,
        currency=settings.currency,
        period=f"{settings.time.start} to {settings.time.end}",
        runs=len(batch),
        confidence=CONFIDENCE,
        conclusion=[],
        notes=[],
        optimum=None,
        passive=None,
        ranking=[],
        measures=[],
        pairs=[],
        shortfall=[],
        curves=[],
        plans=[],
        capacity_units={},
        rank_by="rate_of_return",
        failures=[],
    )
    with open_store(options.out, kind, settings.name, varied, options.overwrite) as store:
        table = conclude(batch.run(store, options.jobs, options.scheduler, options.progress), record)
        if failed := int(table["error"].notna().sum()):
            record["conclusion"].append(f"{failed:,} of the {len(table):,} rows failed; each has its error.")
        store.finish(table, record)
    table.attrs = {"study": record, "skipped": batch.skipped}
    return table


def money(amount: float, currency: str) -> str:
    decimals = 0 if abs(amount) >= 100 else 2
    return f"{round(amount, decimals) + 0.0:,.{decimals}f} {currency}".rstrip()
