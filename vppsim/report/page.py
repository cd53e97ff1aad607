"""What a page is made of, and how it becomes HTML. Every string here is plain text."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

from jinja2 import Environment, FileSystemLoader, StrictUndefined

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Key:
    """An entry of a legend. It shows and hides the traces whose `legendgroup` is its position."""

    label: str
    colour: str
    mark: str = "area"  # or hatched, line, dotted


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"
    title: str
    figure: dict[str, Any]
    legend: Sequence[Key] = ()


@dataclass(frozen=True)
class Timeline:
    """Charts that zoom together. They open on `days` days from `first_day`."""

    kind: ClassVar[str] = "timeline"
    charts: Sequence[Chart]
    first_day: str
    days: int


@dataclass(frozen=True)
class Table:
    """The first `text_columns` hold words and the rest numbers. With `folded`, it opens on a click."""

    kind: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    folded: str = ""
    total: Sequence[str] = ()
    colours: Sequence[str] = ()


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str


@dataclass(frozen=True)
class Day:
    kind: ClassVar[str] = "day"
    date: str
    label: str
    profit: str
    causes: Sequence[str]
    conditions: str
    command: str = ""


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    unit: str = ""
    detail: str = ""


Block = Chart | Timeline | Table | Text | Day


@dataclass(frozen=True)
class Section:
    """A section without blocks is left out."""

    title: str
    lead: str
    blocks: Sequence[Block]

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    conclusion: Sequence[str]
    sections: Sequence[Section]
    cautions: Sequence[str] = ()
    tiles: Sequence[Tile] = ()
    footer: str = ""


def _script_json(content: Any) -> str:
    """Only `<` can end a script element or start a comment in it."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plotly_js() -> str:
    """Read from the installed package, which is slow to import."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("Reports need plotly. Install vppsim again.", name="plotly")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render(page: Page) -> str:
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
