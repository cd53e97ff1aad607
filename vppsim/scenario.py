"""A scenario: its settings, checked, and its data, read on first use."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.document import Document, copy_tables, read_document, validate, with_values
from scenarios.examples import example_files, example_names
from scenarios.files import Files
from scenarios.inputs import Inputs, load_inputs
from scenarios.objects import take_objects
from scenarios.paths import paths_from_here
from scenarios.schema import ScenarioSettings
from sim.basics.errors import InputError, suggest


class Scenario:
    """A plant, a market, a period and a policy. Make one with `load_scenario` or `build_scenario`.

    It never changes. Its files are read once, and it can be pickled with them.
    `settings`, `inputs`, `files`, `objects` and `origin` are for vppsim's own modules, and may change.
    """

    def __init__(self, document: Document, files: Files, origin: str) -> None:
        self._document, self.files, self.origin = document, files, origin
        named, self.objects = take_objects(document)
        self.settings: ScenarioSettings = validate(named, files, origin)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self._document, self.files, self.origin)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, {self.settings.time.start} to {self.settings.time.end}>"

    @property
    def name(self) -> str:
        return self.settings.name

    def to_dict(self) -> dict[str, Any]:
        """The tables as they were given, for `build_scenario`."""
        return dict(copy_tables(self._document))

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set, as `--set` does. None removes a key."""
        return varied(self, paths_from_here(values))

    def series(self) -> pd.DataFrame:
        """Every series as the simulation sees it, history included, on UTC times."""
        calendar = self.inputs.calendar
        columns = {name: self.inputs.series[name].values for name in self.settings.series}
        return pd.DataFrame(columns, calendar.times(0, calendar.steps), copy=True)

    @cached_property
    def inputs(self) -> Inputs:
        with errors_naming(self):
            return load_inputs(self.settings, self.files)


ScenarioLike = Scenario | str | Path


@contextmanager
def errors_naming(scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None


def varied(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """`with_values` for values whose paths are settled, so that the working folder plays no part."""
    return Scenario(with_values(scenario.to_dict(), values), scenario.files, scenario.origin)


def untraded(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """`varied`, for a job that does not settle the whole period, so that its data may have gaps."""
    made = varied(scenario, values)
    with errors_naming(made):
        made.inputs = load_inputs(made.settings, made.files, trades=False)
    return made


def find_scenario(source: str | Path) -> Path:
    """The file that a path or a bundled example's name stands for. The user's own comes first."""
    path = Path(source).expanduser()
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    if not path.is_file() and str(source) in example_names():
        return example_files(str(source))[0]
    if not path.exists():
        nearby = [str(other) for other in path.parent.glob("*.toml")]
        raise InputError(
            f"'{source}' is no file and no bundled example. {suggest(str(source), nearby + example_names())}"
        )
    return path


def load_scenario(source: str | Path, values: Mapping[str, Any] | None = None) -> Scenario:
    """Reads a scenario file or a bundled example, and sets dotted keys as `--set` does."""
    path = find_scenario(source)
    document = with_values({"name": path.stem} | read_document(path), paths_from_here(values or {}))
    return Scenario(document, Files(path.absolute().parent), str(source))


def build_scenario(tables: Mapping[str, Any], base_dir: str | Path = ".") -> Scenario:
    """Makes a scenario from the tables that a file would hold. A series may be a pandas series."""
    return Scenario(copy_tables(tables), Files(Path(base_dir).absolute()), "scenario")


def as_scenario(source: ScenarioLike) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)
