"""From a file's unit to the simulation's. The series' use decides which dimension that must have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.readers import Reading
from scenarios.readers.times.intervals import HOUR_S
from scenarios.readers.values.money import money
from scenarios.readers.values.units import Unit, parse_unit, unit_in
from scenarios.series.settings import FileSeries, GivenSeries
from sim.basics.arrays import Array
from sim.basics.errors import InputError
from sim.basics.quantity import Measure

ANY = "any"  # the unit of a use that scales its series, and so fixes no more than its role
# What else a use's unit may be written as, and examples for a message.
_ALIKE = {"/MWh": ("/MW/h", ""), "/MW/h": ("/MWh", ""), "/MW": ("/MW/month", ""), "MW": ("MW/MW",)}
_FORMS = {
    "/MWh": "`{0}/MWh`, `{0}/kWh` or `ct/kWh`",
    "/MW/h": "`{0}/MW/h` or `{0}/MW per interval`",
    "/MW": "`{0}/MW` or `{0}/kW`",
    "MW": "`kW`, `MW`, `kWh` or `MWh`",
}


def convert(
    reading: Reading, spec: FileSeries | GivenSeries, currency: str, uses: Sequence[Measure]
) -> tuple[Array, str | None, list[str]]:
    """The values, their unit, and notes."""
    values, notes, rate = reading.rows.values, [], spec.exchange_rate or 1.0
    if spec.unit and reading.unit and parse_unit(spec.unit) != parse_unit(reading.unit):
        notes.append(f"The file says {reading.unit}, but unit says {spec.unit}, which was used.")
    if spec.scale != 1:
        uses = [replace(use, unit=ANY) if use.unit in ("", "money/MWh", "MW") else use for use in uses]
    text = spec.unit or _stated(reading, uses)
    unit, target = parse_unit(text or ""), None
    what = f"'{reading.column}' in {next(iter(reading.hashes))} is in {text}"
    if text and text != "none":
        for use in uses:
            unit = _for_use(unit, use, bool((reading.rows.lengths_s == HOUR_S).all()), what, currency)
        if not unit:
            notes.append(
                f"{text} is no known unit, so the values were not converted. If they need it, set unit."
            )
    if unit:
        factor = unit.factor * _worth(unit, spec.exchange_rate, currency, what)
        target = unit.target if unit.money is None else currency + unit.target
        values = values * factor + unit.offset
        if unit.per_interval:
            values = values * (HOUR_S / reading.rows.lengths_s)
        if factor != 1 or unit.offset or unit.per_interval or rate != 1:
            notes.append(
                f"Converted from {unit.name} to {target or 'a share'}{f' at {rate:g}' if rate != 1 else ''}."
            )
        if factor != 1 and np.isclose(spec.scale, factor, rtol=1e-3, atol=0):
            notes.append(
                f"scale = {spec.scale:g} is applied on top of that. Remove it if it was meant to convert."
            )
    with np.errstate(over="ignore"):
        return values * rate * spec.scale, target, notes


def _stated(reading: Reading, uses: Sequence[Measure]) -> str | None:
    """A header such as `Spot (MWh)` reads differently once it is known to be a price's."""
    if len(roles := {use.role for use in uses}) == 1 and reading.unit == unit_in(reading.column):
        return unit_in(reading.column, is_price=roles == {"price"}) or reading.unit
    return reading.unit


def _for_use(unit: Unit | None, use: Measure, hourly: bool, what: str, currency: str) -> Unit:
    """The unit as this use takes it."""
    wanted = use.unit.removeprefix("money")
    if unit and wanted == "" and unit.target in ("%", "MW/MW", "") and unit.money is None:
        return replace(unit, target="", factor=0.01) if unit.target == "%" else unit
    if unit and wanted == ANY:
        fits = (unit.money is not None or unit.target == "%") if use.role == "price" else unit.money is None
    elif unit and (own := parse_unit(use.unit.replace("money", currency)) or not wanted):
        wanted = own.target if isinstance(own, Unit) else wanted
        alike = (wanted, *_ALIKE.get(wanted, ()), *["/MW"] * (hourly and wanted in ("/MWh", "/MW/h")))
        fits = unit.target in alike and (unit.money is not None) == use.unit.startswith("money")
    else:
        fits = bool(unit and unit.factor == 1 and not unit.per_interval)  # a unit of the user's own
    # Hundredths alone are likely per kWh, but nothing says so.
    if unit and fits and (unit.target or min((unit.money or {}).values(), default=1) == 1):
        return unit
    needed = (
        "a share"
        if not use.unit
        else f"a {use.role}"
        if wanted == ANY
        else use.unit.replace("money", currency)
    )
    forms = _FORMS.get(wanted if wanted != ANY else "/MWh" if use.role == "price" else "MW")
    forms = f", written like {forms.format(currency)}".replace("`", "'") if forms else ""
    raise InputError(
        f"{what}, {'which does not give' if unit else 'which is not wholly understood, and it is used as'} "
        f"{needed}. Check the column. If it is the right one, set unit to what its values are in{forms}; "
        'or set unit = "none" together with the scale that converts them.'
    )


def _worth(unit: Unit, rate: float | None, currency: str, what: str) -> float:
    """Of the unit's money, in its whole currency: 0.01 for cents."""
    codes = {currency.upper(), *money(currency, symbols=False)}
    meant = unit.money or {}
    own = [worth for code, worth in meant.items() if code in codes]
    if unit.money is None or (own and len(meant) == 1):
        if rate not in (None, 1):
            raise InputError(
                f"{what}, so there is no currency to convert. Remove exchange_rate, or set unit."
            )
    elif meant and not own and rate is None:
        names = " or ".join(list(meant)[:4])
        raise InputError(
            f"{what}, but the scenario's currency is {currency}. Set exchange_rate to the {currency} "
            f"that one {names} is worth, choose a column in {currency}, or change currency."
        )
    if len(worths := set(own or meant.values())) > 1:
        raise InputError(f"{what}, which may be {' or '.join(meant)}. Set unit, with the currency's code.")
    return worths.pop() if worths else 1.0
