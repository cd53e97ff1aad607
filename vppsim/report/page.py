"""What a page is made of, and how it becomes HTML.

Every string here is plain text, which the template `page.html` escapes. A block's `kind` tells the template
how to lay it out.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from vppsim.report.wording import is_blank

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class LegendEntry:
    """A name in a chart's legend. A click on it hides the traces whose `legendgroup` is its position."""

    label: str
    colour: str
    mark: str = "area"  # or "hatched", "line" or "dotted"


@dataclass(frozen=True)
class Chart:
    """A Plotly figure, as a plain dict, under a title and a legend."""

    kind: ClassVar[str] = "chart"
    title: str
    figure: dict[str, Any]
    legend: Sequence[LegendEntry] = ()


@dataclass(frozen=True)
class Timeline:
    """Charts over time that zoom together. They open on `days` days from the ISO date `first_day`."""

    kind: ClassVar[str] = "timeline"
    charts: Sequence[Chart]
    first_day: str
    days: int


@dataclass(frozen=True)
class Table:
    """A table of formatted cells."""

    kind: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # so many come first and hold words; the rest hold numbers
    folded: str = ""  # if given, the table is hidden until this text is clicked
    total: Sequence[str] = ()  # a last row, set apart
    colours: Sequence[str] = ()  # of a swatch at the start of each row

    def without_blank_columns(self) -> "Table":
        """Returns it without the columns of numbers that hold nothing but zeros and blanks."""
        rows = [*self.rows, self.total] if self.total else self.rows
        kept = [
            column
            for column in range(len(self.header))
            if column < self.text_columns or not all(is_blank(row[column]) for row in rows)
        ]

        def cut(cells: Sequence[str]) -> list[str]:
            return [cell for column, cell in enumerate(cells) if column in kept]

        return replace(self, header=cut(self.header), rows=list(map(cut, self.rows)), total=cut(self.total))


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    kind: ClassVar[str] = "text"
    text: str


@dataclass(frozen=True)
class DayCard:
    """One of a run's worst days, with a link to its dispatch."""

    kind: ClassVar[str] = "day"
    date: str  # in ISO format, for the link
    label: str  # the date as it is shown
    profit: str
    causes: Sequence[str]  # the cash lines that fell short
    conditions: str  # what was unusual
    command: str = ""  # the one that explains the day


@dataclass(frozen=True)
class Tile:
    """A headline figure at the top of a page."""

    label: str
    value: str
    unit: str = ""
    detail: str = ""


Block = Chart | Timeline | Table | Text | DayCard


@dataclass(frozen=True)
class Section:
    """A heading, an opening paragraph and some blocks. A section without blocks is left out of its page."""

    title: str
    lead: str
    blocks: Sequence[Block]

    @property
    def anchor(self) -> str:
        """The section's id in the HTML, which the page's navigation links to."""
        return self.title.lower().replace(" ", "-")


@dataclass(frozen=True)
class Page:
    """A whole report. Its conclusion, cautions and tiles come before its sections."""

    title: str
    subtitle: str
    conclusion: Sequence[str]  # paragraphs, the main finding first
    sections: Sequence[Section]
    cautions: Sequence[str] = ()  # each gets a banner
    tiles: Sequence[Tile] = ()
    footer: str = ""


def data_notes_section(notes: Sequence[str]) -> Section:
    """Returns the section that tells what was done to the input data, such as filling gaps."""
    return Section("Notes on the data", "", [Text(note) for note in notes])


def _script_json(content: Any) -> str:
    """Returns JSON that is safe inside a script element. Only `<` can end one or start a comment in it."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plotly_js() -> str:
    """Reads Plotly's JavaScript from the installed package, without the slow import of that package."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("Reports need plotly. Install vppsim again.", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(page: Page) -> str:
    """Returns a page as one HTML document that holds its own styles, scripts and data."""
    environment = Environment(
        loader=FileSystemLoader(_HERE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["script_json"] = _script_json
    return environment.get_template("page.html").render(
        page=page,
        sections=[section for section in page.sections if section.blocks],
        style=(_HERE / "page.css").read_text(encoding="utf-8"),
        scripts=[_plotly_js(), (_HERE / "page.js").read_text(encoding="utf-8")],
    )
