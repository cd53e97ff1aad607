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
    """A plant, its markets, a period and a policy: all that a run needs.

    Make one with `load_scenario` or `build_scenario`. It never changes, so `with_values` gives a copy.
    Its settings are checked at once. Its data files are read on first use and only once, and a pickled
    scenario takes those along.

    Attributes:
        name: The scenario's `name` key, by default the stem of its file.

    `settings`, `inputs`, `files`, `objects` and `origin` are for vppsim's own modules, and may change.
    """

    def __init__(self, document: Document, files: Files, origin: str) -> None:
        self._document = document
        self.files = files
        self.origin = origin  # how messages name it
        named, self.objects = take_objects(document)
        self.settings: ScenarioSettings = validate(named, files, origin)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self._document, self.files, self.origin)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}, {self.settings.time.start} to {self.settings.time.end}>"

    @property
    def name(self) -> str:
        """The scenario's name, which titles its reports and names its default folders."""
        return self.settings.name

    def to_dict(self) -> dict[str, Any]:
        """The scenario's tables as they were given, without defaults filled in.

        Returns:
            A copy as nested dicts, which `build_scenario` takes.
        """
        return dict(copy_tables(self._document))

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """Makes a copy with some keys changed, as `--set` does.

        Args:
            values: By dotted key, the new value, such as `{"assets.battery.capacity_mwh": 40}`. None removes
                a key. A relative path among them starts from the working folder.

        Returns:
            The new scenario, which shares the files that this one has read.

        Raises:
            InputError: A key does not exist, or a value cannot be used.
        """
        return varied(self, paths_from_here(values))

    def series(self) -> pd.DataFrame:
        """Reads every series as the simulation sees it, the history before the period included.

        Returns:
            A row for each step, indexed by its start in UTC, and a column for each entry of `[series]`, after
            any scaling and conversion of units.

        Raises:
            InputError: A data file cannot be read, or does not cover the period.
        """
        calendar = self.inputs.calendar
        columns = {name: self.inputs.series[name].values for name in self.settings.series}
        return pd.DataFrame(columns, calendar.times(0, calendar.steps), copy=True)

    @cached_property
    def inputs(self) -> Inputs:
        """The calendar and the series on it, read from the data files on first use."""
        with errors_naming(self):
            return load_inputs(self.settings, self.files)


ScenarioLike = Scenario | str | Path


@contextmanager
def errors_naming(scenario: Scenario) -> Iterator[None]:
    """Puts the scenario's file name before the message of any InputError from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None


def varied(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A copy with dotted keys set. Unlike `with_values`, it takes paths from the scenario's own folder."""
    return Scenario(with_values(scenario.to_dict(), values), scenario.files, scenario.origin)


def untraded(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A `varied` copy whose data may have gaps, for a job that does not settle the whole period."""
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
    """Reads a scenario file or a bundled example.

    Args:
        source: The path of a TOML file, a folder that holds `scenario.toml`, or a bundled example's name
            such as "demo". Relative paths in the file start from its folder.
        values: Dotted keys to change, as `--set` does, such as `{"time.end": "2025-01-31"}`. None removes
            a key. A relative path among them starts from the working folder.

    Returns:
        The scenario, with its settings checked. Its data files are read on first use.

    Raises:
        InputError: The file cannot be read, a key does not exist, or a value cannot be used.
    """
    path = find_scenario(source)
    document = with_values({"name": path.stem} | read_document(path), paths_from_here(values or {}))
    return Scenario(document, Files(path.absolute().parent), str(source))


def build_scenario(tables: Mapping[str, Any], base_dir: str | Path = ".") -> Scenario:
    """Makes a scenario from Python objects instead of a file.

    Args:
        tables: The tables that a scenario file would hold, as nested dicts. An entry of `series` may be a
            pandas series on a time index, and an asset, a controller's kind or a forecast's method may be
            your own object.
        base_dir: The folder from which relative paths in `tables` start.

    Returns:
        The scenario, with its settings checked. Its data files are read on first use.

    Raises:
        InputError: A key does not exist or is missing, or a value cannot be used.
    """
    return Scenario(copy_tables(tables), Files(Path(base_dir).absolute()), "scenario")


def as_scenario(source: ScenarioLike) -> Scenario:
    """The scenario itself, or the one that a path or an example's name stands for."""
    return source if isinstance(source, Scenario) else load_scenario(source)
