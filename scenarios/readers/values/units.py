"""Units, as headers and users write them, and their factors to the units of the simulation."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from scenarios.readers.values.money import Money, combined, has_sign, money


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor` plus `offset`, is in `target`."""

    name: str
    target: str
    factor: float = 1.0
    offset: float = 0.0
    per_interval: bool = False  # an amount, still to be divided by the interval's hours
    money: Money | None = None  # empty for any currency; None if it is no money


_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6, "千k": 1.0, "万k": 10.0}
_UNITS = [
    *(Unit(f"{prefix}W", "MW", factor) for prefix, factor in _PREFIXES.items()),
    *(Unit(f"{prefix}Wh/h", "MW", factor) for prefix, factor in _PREFIXES.items()),
    *(Unit(f"{p}Wh per interval", "MW", factor, per_interval=True) for p, factor in _PREFIXES.items()),
    *(Unit(f"{prefix}Wh/d", "MW", factor / 24) for prefix, factor in _PREFIXES.items()),
    Unit("kW/kWp", "MW/MW"),
    Unit("kWh/kWp per interval", "MW/MW", per_interval=True),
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
    "kw/kw": "kw/kwp", "mw/mw": "kw/kwp", "mw/mwp": "kw/kwp", "mwh/mwp": "kwh/kwp", "kwh/kw": "kwh/kwp",
}  # fmt: skip
_WRITTEN_OUT = {"kW": "квт|kilowatts?|千瓦", "MW": "мвт|megawatts?|兆瓦", "GW": "гвт|gigawatts?"}
_WATTS = r"(?:[千万]?k|[mgt])?w"
_PER_WATTS = re.compile(rf"({_WATTS})(?:(h)|[/*-](h|d|mo|month|\d+h))?")
_INTERVAL = r" ?/(?:interval|step|block|period|isp|mtu|hh|\d+ ?min)$"
_HARMLESS = "net|netto|gross|brutto|avg|mean|average|ac|dc|el|real|nominal"
_QUALIFIERS = (
    rf"\b(?:in|en|i|{_HARMLESS}) | (?:{_HARMLESS})$"
    r"| (?:(?:in[ck]|ex[ck]?|e[ck]s[ck])l?|including|excluding|with|without|ohne|mit|zzgl|sis|alv|ttc|ht)\b.*"
)
PRICE_WORD = r"(?<!enter)pri[cjsx]|pre[izç]|precio|fiyat|tarif|hinta|cena"
# Enough to tell that a text speaks of a power or an energy, whatever else it says.
_MENTION = r"(?<![a-z])(?:[kmgt](?:w|va|var)|w(?=h|/))h?(?![a-z])|\b(?:[gm]j|(?:mm)?btu|therms?)\b"
_MULTIPLE = (
    r"(?<![a-z\d])(?:[x×*] ?10+|10\^\d|10+(?= ?[kmg]?wh?\))|1[ ,.']?000(?= ?[^ (\[])"
    r"|(?<!\d[ ,.'])'?000s?|0[.,]0*1"
    r"|thousands?|millions?|tsd|mio|miles|mil|tys|tis|тыс|млн)(?![a-z\d])"
)
# In a header, these are more often something else than a unit or a currency.
_OTHER_WORDS = (
    "kn kt oc tw all top try cop cup pen mad sos bob gel ron bam sar amd us fr rs gr sen ore won hal"
)


def _plain(text: str) -> str:
    """One spelling for `kW·h`, `кВт.ч`, `per` and `(EUR/MW)/h`."""
    text = unicodedata.normalize("NFKC", text)
    for pattern, plain in (
        *((words, symbol) for symbol, words in _WRITTEN_OUT.items()),
        (r"(?<=[kmg]w)[·⋅*. -]?(?:h|hr|hours?|stunden?|ч|год|时)\b", "h"),
        (r"(?<![a-z])([kmg]w)(?:e|el|ac|dc|m[eé]d)\b", r"\1"),
        (r"(?:^|(?<=[ _(\[]))(?:per|pro|por|par|pr\.?|za)[ _]", "/"),
        (r"[ _]?/ ?", "/"),
        (r"\(([^()]*/[^()]*)\)/", r"\1/"),
        (r"/\(([^()]*)\)", r"/\1"),
        (r"/hour\b", "/h"),
        (r"(?<=[/-])day\b", "d"),
    ):
        text = re.sub(pattern, plain, text, flags=re.IGNORECASE)
    return text


def _key(text: str) -> str:
    text = re.sub(r"[ ^]", "", re.sub(_INTERVAL, "", text.lower()))
    return _SPELLINGS.get(text, text)


_BY_KEY = {_key(_plain(unit.name)): unit for unit in _UNITS}


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` is as a whole, or None."""
    text = _plain(text).strip("()[] ")
    if unit := _BY_KEY.get(_key(text)):
        return unit
    words, slash, per = text.partition("/")
    watts = _PER_WATTS.fullmatch(_key(per))
    if watts and words.lower() in ("", "currency"):
        meant: Money = {}
    elif not (meant := _money_of(words, bool(watts))) or (len(words) == 1 and words.isalpha() and not watts):
        return None
    name = next(iter(meant)) if list(meant.values()) == [1] else words
    if not watts:
        return Unit(name + slash + per, slash + per, money=meant)
    size = _BY_KEY[watts[1]]
    unit = Unit(f"{name}/{size.name}", "/MW", 1 / size.factor, money=meant)
    if watts[2]:
        return replace(unit, name=f"{unit.name}h", target="/MWh")
    if watts[3] and not watts[3].startswith("mo"):
        hours = 24 if watts[3] == "d" else int(watts[3][:-1] or 1) or 1
        return replace(unit, name=f"{unit.name}/{watts[3]}", target="/MW/h", factor=unit.factor / hours)
    if watts[3]:
        return replace(unit, name=f"{unit.name}/month", target="/MW/month")
    if re.search(_INTERVAL, per.lower()):
        return replace(unit, name=f"{unit.name} per interval", target="/MW/h", per_interval=True)
    return unit


def _money_of(text: str, symbols: bool) -> Money:
    """`ct.`, `€-Cent`, `c€` or `US cents`. Every word must be money, and the same money."""
    if whole := money(text, symbols and 0 < len(text) < 7):
        return whole
    words = re.findall(r"[€$£¢]|[^ .€$£¢-]+", re.sub(r"(?<=^c)(?=EUR|USD)|(?<=^EUR|^USD)(?=c)", " ", text))
    return combined([money(word, False) for word in words]) if len(words) > 1 else {}


def unit_in(header: str, is_price: bool | None = None) -> str | None:
    """The unit in `Solar [kW]`, `Preis pro kWh in ct`, `price_eur_mwh` or `SpotPriceDKK`, by its name.

    One that is understood only in part comes back as it is written, and `parse_unit` does not know it.
    """
    if is_price is None:
        is_price = bool(re.search(PRICE_WORD, header, re.IGNORECASE))
    header = _plain(header)
    phrases, coins = [], []
    for phrase, bracketed in _phrases(header, is_price):
        may_be_money = is_price and bracketed and not phrase.isupper()
        if "/" not in phrase and _money_of(phrase, may_be_money and len(phrase) < 4):
            is_short = len(phrase) < 3 and phrase.isalpha()  # `Site C`, `Load CT`
            if not is_short or (is_price and (bracketed or not phrase.isupper() or phrase == "TL")):
                coins.append(phrase)
        elif parse_unit(phrase) or re.search(_MENTION, phrase, re.I) or (may_be_money and "/" in phrase):
            phrases.append(phrase)
    if not phrases:
        return _name(" ".join(dict.fromkeys(coins))) if coins else None
    text = next(filter(parse_unit, phrases), phrases[0])
    unit = parse_unit(text)
    if unit and (coins or is_price):
        if unit.target == "MW" and (is_price or unit.per_interval):
            text = f"/{text}"
        if "/" in text and (parse_unit(text) or unit).money is not None:
            # A word before a bare `kWh` may be a subunit that is not known.
            named = re.search(rf"(?:{PRICE_WORD})[^\W_]*[ _/(\[]*kwh|currency", header, re.IGNORECASE)
            if text.lower() == "/kwh" and not coins and not named:
                return header
            text = " ".join(dict.fromkeys([*coins, text])).replace(" /", "/")
    return header if re.search(_MULTIPLE, header, re.IGNORECASE) else _name(text)


def _name(text: str) -> str:
    return unit.name if (unit := parse_unit(text)) else text


def _phrases(header: str, is_price: bool) -> Iterator[tuple[str, bool]]:
    """What may be a unit, and whether it stands in brackets: those first, then words from the end."""
    is_temperature = re.search(r"temp|t2m|bulb|dew", header, re.IGNORECASE)
    brackets = r"[(\[]([^()\[\]]+)[)\]]"
    for inside in re.findall(brackets, header):
        for part in re.split(r"[,;] ?(?!\d{3})", inside):
            part = re.sub(_QUALIFIERS, "", part.strip(), flags=re.IGNORECASE)
            if part in ("K", "C", "F"):
                yield ("" if not is_temperature else part if part == "K" else f"°{part}"), True
            elif not re.fullmatch(r"(?!10+ ?\D)[\d.,]+ ?[kMG]Wh?p?", part):  # `PV (12 MW)` gives a size
                yield part, True
    rest = re.sub(r"\d ?[kMG]?Wh?p?\b", " ", re.sub(brackets, " ", header))  # as does `PV 10 MW`
    rest = re.sub(
        r"(?<=[a-z]{2})(?=(?:[kMG]Wh?|[A-Z]{3}(?:[kM]Wh)?)(?:$|/))|(?<=[A-Z]{3})(?=[kM]Wh$)", " ", rest
    )
    rest = re.sub(r"(?i)(?<=\w)[-.](?=[kmg]wh?\b(?!/))", " ", rest) if "/" not in rest else rest
    words = re.findall(
        r"[^\s_,;:()\[\]]+", re.sub(rf"(?i)\b\w*(?:{PRICE_WORD})\w*(?=/)", " ", rest.replace("_", " "))
    )
    if (
        words
        and not is_price
        and (named := re.fullmatch(r"([^/]+)/(.+)", words[0]))
        and not parse_unit(words[0])
    ):
        words[:1] = words[:1] if parse_unit(named[1]) else named.groups()  # `Load/kW`
    is_power = re.search(r"power|output|leistung|potencia|effekt|load|pv|^p[ _]|in w$", header, re.IGNORECASE)
    for before, word in reversed(list(pairwise(["", *words]))):
        if (pair := _BY_KEY.get(_key(f"{before}/{word}"))) is not None:  # `flow_m3_s`
            yield pair.name, False
        elif word.lower() == "w":  # it could be west
            yield (word if is_power else ""), False
        elif word == "TRY" or has_sign(word) or word.lower() not in ("k", *_OTHER_WORDS.split()):
            yield word, False
