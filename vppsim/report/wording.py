"""Numbers, dates and lists as a reader sees them."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vppsim.studies.record import Interval

MISSING = "–"


def number(value: float | None, decimals: int | None = None, signed: bool = False) -> str:
    """By default, whole from 100 up and three significant digits below, to at most three decimals."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        size = abs(value)
        decimals = 0 if size >= 99.95 or size < 5e-4 else 1 if size >= 9.995 else 2 if size >= 0.9995 else 3
    text = f"{abs(value):,.{decimals}f}"
    if not text.strip("0."):
        return text
    return f"−{text}" if value < 0 else f"+{text}" if signed else text


def money(value: float | None, signed: bool = False) -> str:
    return number(value, 2 if value is not None and 0.005 <= abs(value) < 10 else 0, signed)


def percent(share: float | None, decimals: int = 1) -> str:
    return MISSING if share is None or not math.isfinite(share) else f"{number(100 * share, decimals)}%"


def out_of_reach(summary: Mapping[str, Any]) -> list[str]:
    """For an optimum in several markets, what part of it no bidder could earn."""
    reasons = {
        "marginal_bids": "asking exactly the dearest accepted bid in each block",
        "between_markets": "selling in one market what is bought in another",
    }
    parts = [
        f"{money(amount)} {summary['currency']} comes from {reasons[key]}"
        for key, amount in summary.get("out_of_reach", {}).items()
        if round(amount)
    ]
    return [f"No bidder could reach all of this optimum: {', and '.join(parts)}."] if parts else []


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def long_date(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def period(start: str, end: str) -> str:
    return " to ".join(long_date(date.fromisoformat(day)) for day in dict.fromkeys((start, end)))


def interval(estimate: "Interval", signed: bool = True) -> str:
    value, low, high = (money(estimate[end], signed) for end in ("value", "low", "high"))
    return value if estimate["low"] == estimate["high"] else f"{value} ({low} to {high})"
