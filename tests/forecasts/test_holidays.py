from datetime import date
from importlib.resources import files

import pytest

from forecasts.days.days_off import check_region, days_off
from forecasts.days.regions import region_of


@pytest.mark.parametrize(
    ("zone", "day", "is_off"),
    [
        ("Europe/London", "2025-04-21", True),  # Easter Monday
        ("GB", "2025-08-25", True),  # the summer bank holiday
        ("Europe/Zurich", "2025-04-18", True),  # Good Friday
        ("US/Eastern", "2025-07-04", True),
        ("US/Pacific", "2025-05-01", False),
        ("EST5EDT", "2025-11-27", True),  # Thanksgiving
        ("Canada/Eastern", "2025-05-19", True),  # Victoria Day
        ("Australia/Victoria", "2025-11-04", True),  # the Melbourne Cup
        ("Australia/Sydney", "2025-11-04", False),
        ("Asia/Calcutta", "2025-08-15", True),
        ("Iceland", "2025-06-17", True),  # its clock is linked to Abidjan's
        ("CET", "2025-07-21", False),  # and this one to Brussels'
        ("UTC", "2025-12-26", True),
    ],
)
def test_a_zones_default_holidays(zone, day, is_off):
    assert (date.fromisoformat(day) in days_off(region_of(zone), 2025)) == is_off


def test_every_zone_with_a_place_has_a_region_that_exists():
    regions = {zone: region_of(zone) for zone in files("tzdata").joinpath("zones").read_text().split()}
    nowhere = {
        zone for zone, region in regions.items() if not region and not zone.startswith(("Etc/", "GMT"))
    }
    assert nowhere == {"CET", "MET", "EET", "WET", "UTC", "UCT", "Universal", "Zulu", "Greenwich", "Factory"}
    for region in set(regions.values()):
        if region and "-" in region:
            assert check_region(region) == region
