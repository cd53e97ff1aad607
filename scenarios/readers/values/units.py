"""Units, as headers and users write them, and their factors to the units of the simulation."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor` plus `offset`, is in `target`."""

    name: str
    target: str
    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False  # an amount, still to be divided by the interval's hours
    currencies: tuple[str, ...] | None = None  # what the money may be; empty for any; None if it is no money


_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
_UNITS = [
    *(Unit(f"{prefix}W", "MW", factor) for prefix, factor in _PREFIXES.items()),
    *(Unit(f"{prefix}Wh/h", "MW", factor) for prefix, factor in _PREFIXES.items()),
    *(Unit(f"{p}Wh per interval", "MW", factor, per_interval=True) for p, factor in _PREFIXES.items()),
    Unit("m/s", "m/s"),
    Unit("km/h", "m/s", 1 / 3.6),
    Unit("mph", "m/s", 0.44704),
    Unit("kn", "m/s", 1852 / 3600),
    Unit("W/m²", "W/m²"),
    Unit("kW/m²", "W/m²", 1e3),
    Unit("Wh/m² per interval", "W/m²", per_interval=True),
    Unit("kWh/m² per interval", "W/m²", 1e3, per_interval=True),
    Unit("J/m² per interval", "W/m²", 1 / 3600, per_interval=True),
    Unit("J/cm² per interval", "W/m²", 1e4 / 3600, per_interval=True),
    Unit("MJ/m² per interval", "W/m²", 1e6 / 3600, per_interval=True),
    Unit("°C", "°C"),
    Unit("°F", "°C", 5 / 9, -160 / 9),
    Unit("K", "°C", 1, -273.15),
    Unit("m³/s", "m³/s"),
    Unit("m³/h", "m³/s", 1 / 3600),
    Unit("l/s", "m³/s", 1e-3),
    Unit("ft³/s", "m³/s", 0.3048**3),
    Unit("%", "%"),
]
_SPELLINGS = {
    "kmh": "km/h", "kph": "km/h", "mp/h": "mph", "knots": "kn", "kt": "kn", "ms-1": "m/s", "mps": "m/s",
    "wm-2": "w/m2", "wm2": "w/m2", "degc": "°c", "oc": "°c", "celsius": "°c", "degf": "°f", "kelvin": "k",
    "fahrenheit": "°f", "m3s": "m3/s", "cumecs": "m3/s", "cfs": "ft3/s", "watt": "w", "watts": "w",
}  # fmt: skip

_CODES = (
    "EUR USD GBP DKK NOK SEK CHF PLN CZK HUF RON BGN TRY AUD NZD CAD JPY CNY INR KRW BRL MXN ZAR UAH RSD ISK "
    "HRK RUB SGD PHP CLP COP"
)
_CROWNS = ("DKK", "NOK", "SEK", "ISK")
# Each word for money: the currencies that it may mean, and its worth in them.
_MONEY: dict[str, tuple[tuple[str, ...], float]] = {
    code.lower(): ((code,), 1.0) for code in _CODES.split()
} | {
    **dict.fromkeys(["€", "euro", "euros"], (("EUR",), 1.0)),
    **dict.fromkeys(["ct", "€ct", "c€", "eurct", "eurocent"], (("EUR",), 0.01)),
    **dict.fromkeys(["c", "¢", "cent", "cents"], (("EUR", "USD", "AUD", "CAD", "NZD"), 0.01)),
    **dict.fromkeys(["øre", "öre", "ore"], (_CROWNS, 0.01)),
    **dict.fromkeys(["tl", "₺"], (("TRY",), 1.0)),
    "$": (("USD", "AUD", "CAD", "NZD", "SGD", "MXN"), 1.0),
    "us$": (("USD",), 1.0),
    "a$": (("AUD",), 1.0),
    "r$": (("BRL",), 1.0),
    "£": (("GBP",), 1.0),
    "p": (("GBP",), 0.01),
    "kr": (_CROWNS, 1.0),
    "zł": (("PLN",), 1.0),
    "kč": (("CZK",), 1.0),
    "¥": (("JPY", "CNY"), 1.0),
    "₹": (("INR",), 1.0),
    "currency": ((), 1.0),
    "": ((), 1.0),
}


_OTHER_WORDS = ("kn", "kt", "oc", "tw", "kr", "ct", "tl", "cop", "try", "cent", "ron")


def _key(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().strip("()[] ")
    text = re.sub(r" ?(?:per |/ ?)(?:interval|step|15 ?min|30 ?min)$", "", text)
    text = re.sub(r"[ ^]", "", re.sub(r"(?:^| )(?:per|pro|por) ", "/", text))
    return _SPELLINGS.get(text, text)


_BY_KEY = {_key(unit.name): unit for unit in _UNITS}


def parse_unit(text: str) -> Unit | None:
    """The unit that `text` is, or None."""
    if (key := _key(text)) in _BY_KEY:
        return _BY_KEY[key]
    word, slash, per = key.partition("/")
    energy = _BY_KEY.get(per) if re.fullmatch(r"[kmg]?wh", per) else None
    if word in _MONEY:
        currencies, worth = _MONEY[word]
    elif (
        energy
        and re.fullmatch(r"[a-z]{3}", word)
        and text.strip("()[] ")[:3].isupper()
        and word not in _BY_KEY
    ):
        currencies, worth = (word.upper(),), 1.0
    else:
        return None
    money = currencies[0] if len(currencies) == 1 and worth == 1 else word
    if energy:
        return Unit(f"{money}/{energy.name.split()[0]}", "/MWh", worth / energy.factor, currencies=currencies)
    if not currencies or word in ("c", "p", "ore"):  # alone, these are more likely something else
        return None
    rest = slash + re.split(r"/| per ", text.strip("()[] "), maxsplit=1)[-1].strip() if slash else ""
    if rest == "/MW per interval":
        return Unit(money + rest, "/MW/h", worth, per_interval=True, currencies=currencies)
    return Unit(money + rest, rest, worth, currencies=currencies)


def unit_in(header: str) -> Unit | None:
    """The unit in a header: `Solar [kW]`, `Preis in ct/kWh`, `price_eur_mwh` or `SpotPriceDKK`."""
    is_price = bool(re.search(r"pri[csx]|pre[iczç]|fiyat|tarif", header, re.IGNORECASE))
    bracketed = [inside.split(",")[0] for inside in re.findall(r"[(\[]([^()\[\]]+)[)\]]", header)]
    for text in [*bracketed, *_unit_words(header, is_price)]:
        unit = parse_unit(text)
        if unit and (unit.name != "K" or re.search(r"temp|t2m", header, re.IGNORECASE)):
            is_energy = unit.per_interval and unit.target == "MW"
            return parse_unit(f"/{unit.name.split()[0]}") if is_price and is_energy else unit
    return None


def _unit_words(header: str, is_price: bool) -> Iterator[str]:
    """The words and pairs of words that may be a unit. Many short ones are more often something else."""
    header = re.sub(r"\d ?[kMG]?Wh?p?\b", " ", header)  # `PV 10 MW` gives a size
    header = re.sub(r"(?<=[a-z]{2})(?=(?:[kMG]Wh?|[A-Z]{3})$)", " ", re.sub(" ?/ ?", "/", header))
    words = [
        word for word in re.split(r"[\s_,;:()\[\]]+", header) if word.lower() not in ("", "per", "pro", "pr.")
    ]
    words = [part for word in words for part in ([word] if _starts_as_unit(word) else word.split("/", 1))]
    # Pairs first, or `price_eur_mwh` would be an energy; and from the end, where units mostly stand.
    for first, second in reversed(list(pairwise(words))):
        if first.lower() in _MONEY:
            if second.lower().endswith("wh") and (is_price or len(first) > 2 or not first.isalpha()):
                yield f"{first}/{second}"
        else:
            yield f"{first}/{second}".lower()
    for word in reversed(words):
        if word.lower() == "w":  # it could be west
            if re.search(
                r"power|output|leistung|potencia|effekt|load|pv|^p[ _]|in w$", header, re.IGNORECASE
            ):
                yield word
        elif word in ("€", "$", "£", "TRY") or (len(word) > 1 and word.lower() not in _OTHER_WORDS):
            yield word


def _starts_as_unit(word: str) -> bool:
    """`kWh/kWp` is one unit, though not a known one; `Price/kWh` is a name and a unit."""
    return bool(parse_unit(word) or parse_unit(word.partition("/")[0]))
