"""Whose holidays a time zone stands for."""

from functools import cache
from importlib.resources import files

# The zone database knows only countries. In these, days that nearly everyone has off are set by region.
_SUBDIVISIONS = {
    "GB-ENG": "Europe/London",
    "GB-NIR": "Europe/Belfast",
    "CH-ZH": "Europe/Zurich",
    "BA-BIH": "Europe/Sarajevo",
    "ES-CN": "Atlantic/Canary",
    "PT-20": "Atlantic/Azores",
    "PT-30": "Atlantic/Madeira",
    "MY-14": "Asia/Kuala_Lumpur",
    "MY-13": "Asia/Kuching",
    "AU-ACT": "Australia/Canberra Australia/ACT",
    "AU-NSW": "Australia/Sydney Australia/Broken_Hill Australia/Lord_Howe",
    "AU-NT": "Australia/Darwin",
    "AU-QLD": "Australia/Brisbane Australia/Lindeman",
    "AU-SA": "Australia/Adelaide",
    "AU-TAS": "Australia/Hobart Antarctica/Macquarie",
    "AU-VIC": "Australia/Melbourne",
    "AU-WA": "Australia/Perth Australia/Eucla",
    "CA-AB": "America/Edmonton",
    "CA-BC": "America/Vancouver America/Creston America/Dawson_Creek America/Fort_Nelson",
    "CA-MB": "America/Winnipeg",
    "CA-NB": "America/Moncton",
    "CA-NL": "America/St_Johns America/Goose_Bay",
    "CA-NS": "America/Halifax America/Glace_Bay",
    "CA-NT": "America/Yellowknife America/Inuvik",
    "CA-NU": "America/Iqaluit America/Cambridge_Bay America/Rankin_Inlet America/Resolute "
    "America/Coral_Harbour",
    "CA-ON": "America/Toronto America/Atikokan America/Rainy_River",
    "CA-QC": "America/Montreal America/Blanc-Sablon",
    "CA-SK": "America/Regina America/Swift_Current",
    "CA-YT": "America/Whitehorse America/Dawson",
}
# It links these names to a zone that keeps the same clock in another country, or to none.
_MISLINKED = {
    None: "CET MET EET WET",
    "US": "EST MST HST EST5EDT CST6CDT MST7MDT PST8PDT",
    "IS": "Iceland",
    "NO": "Atlantic/Jan_Mayen",
    "ER": "Africa/Asmera",
    "ML": "Africa/Timbuktu",
    "VI": "America/Virgin",
    "FM": "Pacific/Ponape Pacific/Truk Pacific/Yap",
}


def _rows(file: str) -> list[list[str]]:
    """The fields of each line in a file of the zone database."""
    text = files("tzdata").joinpath("zoneinfo", file).read_text(encoding="utf-8")
    return [line.split() for line in text.splitlines() if line and not line.startswith("#")]


@cache
def region_of(timezone: str) -> str | None:
    """The region whose holidays a time zone keeps, as DK or GB-ENG. UTC and CET have none."""
    regions: dict[str, str | None] = {zone: country for country, _, zone, *_ in _rows("zone.tab")}
    for region, zones in (*_SUBDIVISIONS.items(), *_MISLINKED.items()):
        regions |= dict.fromkeys(zones.split(), region)
    if timezone not in regions:
        links = [fields for kind, *fields in _rows("tzdata.zi") if kind == "L"]
        timezone = next((zone for zone, alias in links if alias == timezone), "")
    return regions.get(timezone)
