"""Public holidays."""

from datetime import date
from functools import cache

from sim.basics.errors import suggest


def check_region(region: str) -> str:
    """Returns a region's code in capitals, or `none`. Raises ValueError unless it is like DK or DE-BY."""
    import holidays

    region = region.upper()
    if region == "NONE":
        return "none"
    country, _, part = region.partition("-")
    try:
        parts = holidays.country_holidays(country).subdivisions
    except (NotImplementedError, TypeError, AttributeError):
        raise ValueError(f"unknown country '{country}'. Give a code such as DK or DE-BY, or none.") from None
    if part and part not in parts:
        raise ValueError(f"{country} has no subdivision '{part}'. {suggest(part, parts)}")
    return region


@cache
def days_off(region: str | None, year: int) -> frozenset[date]:
    """A region's holidays. With no region, the days on which the euro's payment system closes."""
    if region == "none":
        return frozenset()
    import holidays

    if region is None:
        return frozenset(holidays.financial_holidays("ECB", years=year))
    country, _, part = region.partition("-")
    try:
        return frozenset(holidays.country_holidays(country, subdiv=part or None, years=year))
    except NotImplementedError:  # a time zone's territory that the package does not cover
        return frozenset()
