"""Arguments and output that the commands have in common."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics.errors import InputError

if TYPE_CHECKING:
    from vppsim.scenario import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled example's name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the scenario. Repeatable."),
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write. By default under runs/.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace the results already in --out.")]


def split_assignment(text: str, option: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^=])+)=(.*)""", text, re.DOTALL)):
        raise InputError(f"{option} {text}: write it as KEY=VALUE, such as time.end=2024-01-31.")
    return found[1].strip(), found[2]


def open_scenario(
    source: str, assignments: Sequence[str] | None, controller: str | None = None
) -> "Scenario":
    from scenarios.document import parse_value
    from vppsim.scenario import load_scenario

    values: dict[str, Any] = {}
    for key, text in (split_assignment(assignment, "--set") for assignment in assignments or ()):
        value = text if key in ("name", "description") and text[:1] not in "\"'" else parse_value(text)
        values.pop(key, None)  # a repeated key takes effect last
        values[key] = value
    if controller:
        values["controller.kind"] = controller
    return load_scenario(source, values)


def default_folder(name: str, label: str, reuse: bool = False) -> Path:
    """`runs/NAME-LABEL`, numbered if that exists. With `reuse`, the last one that exists."""
    stem = re.sub(r"[^\w.-]+", "-", f"{name[:60]}-{label.rpartition(':')[2][:40]}").strip(".-")
    last = Path("runs", stem)
    for number in count(1):
        folder = Path("runs", stem if number == 1 else f"{stem}-{number}")
        if not folder.exists():
            break
        last = folder
    return last if reuse else folder


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error, and only in a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The first column is text and the rest are right-aligned. Nothing is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    table = Table(box=box.SIMPLE_HEAD)
    for number, name in enumerate(header):
        table.add_column(name, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(title, style="bold", soft_wrap=True)
    console.print(table)
