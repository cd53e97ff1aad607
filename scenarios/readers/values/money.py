"""Words for money: ISO codes and symbols from the Unicode CLDR, through Babel, and hundredths."""

import unicodedata
from functools import cache
from typing import TypeAlias

Money: TypeAlias = dict[str, float]  # the currencies that a word may mean, and its worth in each

_CENTS = "EUR USD AUD CAD NZD SGD ZAR"
# The CLDR has no subunits, and few of the spellings that people use in place of the official symbol.
_HUNDREDTHS = {
    "c ¢ ct cts cent cents": _CENTS,
    "snt sentti senttiä senti eurocent eurocents eurct céntimo céntimos cént centesimi": "EUR",
    "centime centimes": "EUR CHF",
    "øre öre ore": "DKK NOK SEK",
    "p pence": "GBP",
    "rp rappen": "CHF",
    "gr grosz groszy": "PLN",
    "hal haléř haléřů": "CZK",
    "fillér": "HUF",
    "bani": "RON MDL",
    "krş kuruş": "TRY",
    "paise paisa": "INR",
    "sen": "MYR",
    "коп": "RUB UAH",
}
_WHOLE = {
    "€ eur euro euros": "EUR",
    "$ dollar dollars": "USD AUD CAD NZD SGD HKD TWD MXN ARS CLP COP UYU",
    "£": "GBP",
    "us us$": "USD",
    "kr kroner kronor": "DKK NOK SEK ISK",
    "dkr": "DKK",
    "nkr": "NOK",
    "skr": "SEK",
    "fr": "CHF",
    "rp": "IDR",
    "tl": "TRY",
    "zl": "PLN",
    "lei": "RON MDL",
    "лв": "BGN",
    "руб": "RUB",  # noqa: RUF001
    "грн": "UAH",
    "rs": "INR PKR LKR NPR",
    "円 yen": "JPY",
    "元 rmb yuan": "CNY",
    "원 won": "KRW",
}


def money(word: str, symbols: bool = True) -> Money:
    """The currencies that a word may mean, with its worth in each. Empty if the word is no money.

    `symbols` also tries each currency's symbols. Loading them takes a moment, so only likely words should.
    """
    key = _key(word)
    if key in _spoken():
        return _spoken()[key]
    if len(key) == 3 and key.isascii() and key.upper() in _codes():
        return {key.upper(): 1.0}
    return _symbols().get(key, {}) if symbols or has_sign(key) else {}


def has_sign(text: str) -> bool:
    """Whether a text has a currency sign, such as € or $."""
    return any(unicodedata.category(character) == "Sc" for character in text)


def combined(parts: list[Money]) -> Money:
    """What words mean together: `euro` and `cent` leave the euro's hundredth."""
    shared = [code for code in parts[0] if all(code in part for part in parts)]
    return {code: min(part[code] for part in parts) for code in shared}


def _key(word: str) -> str:
    return unicodedata.normalize("NFKC", word).lower().strip(".\u200f")


@cache
def _spoken() -> dict[str, Money]:
    """What each word in the tables above may mean."""
    found: dict[str, Money] = {}
    for table, worth in ((_HUNDREDTHS, 0.01), (_WHOLE, 1.0)):
        for words, codes in table.items():
            for word in words.split():
                found.setdefault(word, {}).update(dict.fromkeys(codes.split(), worth))
    return found


@cache
def _codes() -> set[str]:
    """The currencies that have been legal tender since 2005."""
    from babel.core import get_global

    return {
        code
        for currencies in get_global("territory_currencies").values()
        for code, _, ended, tender in currencies
        if tender and (not ended or ended[0] > 2005)
    }


@cache
def _symbols() -> dict[str, Money]:
    """Each currency's international symbol, and the one that it has at home."""
    from babel import Locale, UnknownLocaleError
    from babel.core import get_global

    found: dict[str, Money] = {}
    pairs = list(Locale("root").currency_symbols.items())
    for territory, currencies in get_global("territory_currencies").items():
        try:
            at_home = Locale.parse(f"und_{territory}").currency_symbols
        except (UnknownLocaleError, ValueError):
            continue
        pairs += [(code, at_home[code]) for code, _, ended, _ in currencies if code in at_home and not ended]
    for code, symbol in pairs:
        if code in _codes():
            found.setdefault(_key(symbol), {})[code] = 1.0
    return found
