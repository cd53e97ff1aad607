"""`vppsim init`."""

from pathlib import Path
from typing import Annotated

import typer

from sim.basics.errors import InputError, suggest
from vppsim.commands.terminal import say


def init(
    target: Annotated[
        Path | None,
        typer.Argument(metavar="[PATH]", help="A .toml file or a folder to make. By default scenario.toml."),
    ] = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="The bundled example to start from; demo by default.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder to write into.")
    ] = None,
) -> None:
    """Start a scenario file from a bundled example."""
    from scenarios.examples import example_files, example_names

    if example is None and str(target) in example_names():  # as in `vppsim init liu`
        example = str(target)
        target = None
    example = example or "demo"
    target = (out or Path()) / (target or "")
    if example not in example_names():
        raise InputError(f"There is no example '{example}'. {suggest(example, example_names())}")
    file = target if target.suffix == ".toml" else target / "scenario.toml"
    scenario, *data = example_files(example)
    copies = {file: scenario} | {file.with_name(source.name): source for source in data}
    for copy, source in copies.items():
        if not copy.exists():
            continue
        is_same_data_file = copy != file and copy.read_bytes() == source.read_bytes()
        if not is_same_data_file:
            raise InputError(f"{copy} exists already. Give another path.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        for copy, source in copies.items():
            copy.write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Give another path.") from None
    say(f"Wrote {file}, a copy of '{example}'. Edit it, then: vppsim check {file}")
