"""What the commands print: progress, tables and notes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from vppsim.text import printable

_MOST_NOTES = 8


def say(text: str = "", err: bool = False) -> None:
    """Prints a line, with `err` on standard error. Names and files may hold any character, so it escapes."""
    typer.echo(printable(text), err=err)  # noqa: TID251


@contextmanager
def progress_bar(label: str, if_stopped: str = "") -> Iterator[Callable[[int, int], None] | None]:
    """Shows a progress bar on standard error, and gives the function that moves it; None without a terminal.

    `if_stopped` is printed after Ctrl-C, to say how to go on.
    """
    try:
        with _bar(label) as progress:
            yield progress
    except KeyboardInterrupt:
        if not if_stopped:
            raise
        say(f"Stopped. {if_stopped}", err=True)
        raise typer.Exit(130) from None


@contextmanager
def _bar(label: str) -> Iterator[Callable[[int, int], None] | None]:
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints a table whose first column is text and whose others are right-aligned. No cell is markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200  # so that rows do not wrap in a file or a pipe
    table = Table(box=box.SIMPLE_HEAD)
    for number, name in enumerate(header):
        table.add_column(printable(name), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    console.print(printable(title), style="bold", soft_wrap=True)
    console.print(table)


def print_warnings(sentences: Iterable[str]) -> None:
    """Prints each sentence as a warning."""
    for sentence in sentences:
        say(f"Warning: {sentence}")


def print_notes(notes: Sequence[str]) -> None:
    """Prints the first few notes, and says how many the report has if there are more."""
    for note in notes[:_MOST_NOTES]:
        say(f"Note: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"The report has all {len(notes):,} notes.")


def where_results_are(folder: Path | None) -> str:
    """The sentence with which a command ends."""
    return f"Results are in {folder}; open report.html there."
