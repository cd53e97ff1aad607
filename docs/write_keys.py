"""Writes scenario-keys.md from the schema. Run it after changing a key; a test fails until you do."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w
from pydantic.fields import FieldInfo

from scenarios.schema import ScenarioSettings
from scenarios.series import FileSeries, SeriesSettings
from scenarios.series.kinds import DERIVED_KINDS
from sim.assets import ASSET_KINDS
from sim.basics.quantity import Scaled
from sim.basics.settings import Settings
from sim.contracts import CONTRACT_KINDS
from sim.parts.component import Component

PAGE = Path(__file__).with_name("scenario-keys.md")
INTRO = """\
# Scenario keys

Every key of a [scenario file](scenario.md). `python docs/write_keys.py` writes this page from the schema.
Money is in the scenario's `currency`. A key marked ~ takes a number, a series' name, or
`{ series = NAME, scale = NUMBER }`. An empty default means that the key may be left out.
"""

# The first pattern that matches a key's name gives its unit.
UNITS = {
    r"^co2_t_per_mwh$": "t/MWh",
    r"mw_per_h$": "MW/h",
    r"_v_per_c$": "V/°C",
    r"_a_per_c$": "A/°C",
    r"_per_c$": "1/°C",
    r"_mwh$": "MWh",
    r"_mw$": "MW",
    r"_m3s$": "m³/s",
    r"_m3$": "m³",
    r"_ms$|^speed$": "m/s",
    r"_m$": "m",
    r"_v$": "V",
    r"_a$": "A",
    r"_c$|^temperature$": "°C",
    r"^irradiance$": "W/m²",
    r"_hours$": "h",
    r"_minutes$": "min",
    r"^(refit|margin)_days$": "days",
    r"^start_cost$|^unit_cost$": "money",
    r"^fixed_cost$": "money/year",
    r"^lifetime_years$": "years",
    r"^(discount_rate|fade_per_year|remaining)$": "share",
    r"^no_load_cost$": "money/h",
    r"^shortfall_penalty$": "money/MW/h",
    r"^activation_price$": "money/MWh",
    r"^peak_charge$": "money/MW",
    r"^co2_price$": "money/t",
    r"^(fuel_price|value|shed_cost)$": "money/MWh",
    r"^availability$|^(fade|self_discharge|loss)_per_": "share",
    r"^a$": "money/MW²h",
    r"^cost_curve$": "MW, money/MWh",
    r"^(variable|wear|pv)_cost$|^(price|deviation_penalty|long|short|adders|fee|access|b)$": "money/MWh",
    r"efficiency$|^(tolerance|share|spread|tax|losses|gap|alpha|max_change|max_\w+_mean)$": "share",
    r"^(bias|noise)$": "the series'",
}


def types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from types_in(inner)


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default()
    if field.default_factory or value is None or value in ((), [], {}, ""):
        return ""
    text = " ".join(tomli_w.dumps({"v": value})[4:].split())
    return f"`{text.replace('[ ', '[').replace(', ]', ']')}`"


def row(path: str, key: str, field: FieldInfo) -> str:
    kinds = list(types_in(field.annotation))
    choices = [f"`{choice}`" for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    meaning = field.description or ""
    if not all(choice in meaning for choice in choices):
        meaning += f" One of {', '.join(choices)}."
    unit = next((unit for pattern, unit in UNITS.items() if re.search(pattern, key)), "")
    unit = "money/MW/h" if (path, key) == ("reserves.NAME", "price") else unit
    cells = f"`{key}`{' ~' if Scaled in kinds else ''}", unit, default_of(field), meaning.replace("|", r"\|")
    return f"| {' | '.join(cells)} |"


def section(path: str, model: type[Settings], kind: str = "", skip: tuple[str, ...] = ()) -> Iterator[str]:
    fields = {key: field for key, field in model.model_fields.items() if key not in skip}
    heading = f"`[{path}]`" if path else "Top level"
    yield f"\n## {heading}" + (f', `kind = "{kind}"`' if kind else "")
    yield "\n| Key | Unit | Default | Meaning |\n|---|---|---|---|"
    yield from (row(path, key, field) for key, field in fields.items())
    for key, field in fields.items():
        kinds = list(types_in(field.annotation))
        origins = {get_origin(one) for one in kinds}
        below = f"{path}.{key}".lstrip(".") + (
            ".NAME" if dict in origins else ".N" if origins & {list, tuple} else ""
        )
        for table in dict.fromkeys(
            one for one in kinds if inspect.isclass(one) and issubclass(one, Settings)
        ):
            yield from tables_of(below, table)


def tables_of(path: str, model: type[Settings]) -> Iterator[str]:
    if model is SeriesSettings:
        yield from section(path, FileSeries)
        yield "\nThe [computed kinds](computed-series.md) below also take `scale` and `known`."
        for kind, derived in DERIVED_KINDS.items():
            yield from section(path, derived, kind, ("kind", *SeriesSettings.model_fields))
    elif issubclass(model, Component):
        for kind, part in (ASSET_KINDS | CONTRACT_KINDS).items():
            if issubclass(part, model):
                yield from section(path, part, kind, ("kind",))
    elif model is not Scaled:
        yield from section(path, model)


def page() -> str:
    text = INTRO + "\n".join(section("", ScenarioSettings)) + "\n"
    # The forms of one table stand under one heading.
    return re.sub(r"(\n## .*\n\n.*\n.*\n)((?:\|.*\n)+)\1", r"\1\2", text)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
