"""The arguments and options that several commands take."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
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
DayOption = Annotated[str, typer.Option(metavar="DATE", help="The delivery day.")]

# The key ends at the first = that is outside quotes.
_ASSIGNMENT = re.compile(r"""(?P<key>(?:"[^"]*"|'[^']*'|[^=])+)=(?P<value>.*)""", re.DOTALL)
_TEXT_KEYS = ("name", "description")  # their values stay text, even if they look like a number or a date


@dataclass(frozen=True)
class Common:
    """What every command takes that makes a folder of results from a scenario."""

    scenario: ScenarioArgument
    assignments: SetOption = None
    out: OutOption = None
    overwrite: OverwriteOption = False

    def load(self, controller: str | None = None) -> "Scenario":
        """Loads the scenario, with `--set` applied and then any kind of controller."""
        return open_scenario(self.scenario, self.assignments, controller)

    def folder(self, scenario: "Scenario", label: str, reuse: bool = False) -> Path:
        """`--out`, or else a new folder under runs/. With `reuse` or `--overwrite`, the last such one."""
        return self.out or _default_folder(scenario.name, label, reuse or self.overwrite)


def with_common(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of the first parameter, a `Common`, as options after the command's own."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @wraps(command)
    def call(**given: Any) -> None:
        command(first.annotation(**{name: given.pop(name) for name in shared}), **given)

    parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (*own, *shared.values())]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {one.name: one.annotation for one in parameters}
    return call


def split_assignment(text: str, option: str) -> tuple[str, str]:
    """Splits an option's KEY=VALUE into the key and the value's text."""
    found = _ASSIGNMENT.fullmatch(text)
    if not found:
        raise InputError(f"{option} {text}: write it as KEY=VALUE, such as time.end=2024-01-31.")
    return found["key"].strip(), found["value"]


def open_scenario(
    source: str, assignments: Sequence[str] | None, controller: str | None = None
) -> "Scenario":
    """Loads a scenario, with each KEY=VALUE of `--set` applied and then any kind of controller."""
    from scenarios.document import parse_value
    from vppsim.scenario import load_scenario

    values: dict[str, Any] = {}
    for assignment in assignments or ():
        key, text = split_assignment(assignment, "--set")
        is_plain_text = key in _TEXT_KEYS and text[:1] not in "\"'"
        values.pop(key, None)  # a repeated key takes effect last
        values[key] = text if is_plain_text else parse_value(text)
    if controller:
        values["controller.kind"] = controller
    return load_scenario(source, values)


def _default_folder(name: str, label: str, reuse: bool) -> Path:
    """`runs/NAME-LABEL`, numbered if that exists. With `reuse`, the last one that exists."""
    short_label = label.rpartition(":")[2][:40]  # of file.py:ClassName, the class
    stem = re.sub(r"[^\w.-]+", "-", f"{name[:60]}-{short_label}").strip(".-")
    last = Path("runs", stem)
    for number in count(1):
        folder = Path("runs", stem if number == 1 else f"{stem}-{number}")
        if not folder.exists():
            break
        last = folder
    return last if reuse else folder
