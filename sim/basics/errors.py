"""The errors that vppsim raises on purpose. Each message names the cause and the mend."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_UNIT = re.compile(r"[kmg]?wh?|k?m|kg|[chst]|per|(second|minute|hour|day|week|year)s?")


class VppsimError(Exception):
    """Base of every deliberate error."""


class InputError(VppsimError):
    """A scenario, a data file or an argument cannot be used. The command line exits with 2."""


class UnknownKeyError(InputError):
    """A scenario is given a key that does not exist, so that no value of it could be right."""


class RunError(VppsimError):
    """A run that began could not finish. The command line exits with 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the one choice of which a word is a misspelling, or else lists the choices."""
    choices, typed = list(dict.fromkeys(choices)), _words(word)
    for fits in (_is_same, _lacks_unit, _is_slip):
        if len(found := [choice for choice in choices if typed and fits(typed, _words(choice))]) == 1:
            return f"Did you mean '{found[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def _measures(words: list[str]) -> list[str]:
    """Units and numbers. One letter of these changes the meaning: mw is not mwh, nor DK1 DK2."""
    return [word for word in words if word.isdecimal() or _UNIT.fullmatch(word)]


def _is_same(typed: list[str], meant: list[str]) -> bool:
    return "".join(typed) == "".join(meant)


def _lacks_unit(typed: list[str], meant: list[str]) -> bool:
    rest = meant[len(typed) :]
    is_unit = bool(rest) and _UNIT.fullmatch(rest[0]) is not None and rest == _measures(rest)
    return is_unit and meant[: len(typed)] == typed and not any(map(_UNIT.fullmatch, typed))


def _is_slip(typed: list[str], meant: list[str]) -> bool:
    """One letter too many, too few or wrong, or two swapped."""
    one, other = "".join(typed), "".join(meant)
    if max(len(one), len(other)) < 3 or _measures(typed) not in ([], _measures(meant)):
        return False
    while one and one[:1] == other[:1]:
        one, other = one[1:], other[1:]
    return one[1:] in (other, other[1:]) or other in (other[:1] + one, one[1::-1] + one[2:])


@contextmanager
def blame(what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise blamed(what, error) from error


def blamed(what: str, error: BaseException) -> InputError | RunError:
    """Users' code runs within a simulation, so any error must say when it struck."""
    cause = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
    return (InputError if isinstance(error, InputError) else RunError)(f"{what} failed. {cause}")
