"""The errors that vppsim raises on purpose. Each message names the cause and the mend."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

OUT_OF_MEMORY = "Out of memory: use a shorter period, longer steps or fewer scenarios."
_UNIT = re.compile(r"[kmg]?wh?|k?m|kg|[chst]|per|(second|minute|hour|day|week|year)s?")


class VppsimError(Exception):
    """The base of every error that vppsim raises on purpose: catch it to catch them all.

    Its kinds are `InputError` and `RunError`. `str(error)` is a message for the user, which names the cause
    and, where there is one, the mend.
    """


class InputError(VppsimError):
    """A scenario, a data file or an argument cannot be used.

    The message names the key, the file or the argument, and says what to change. Trying again with the same
    input fails again. The command line prints the message and exits with 2.
    """


class UnknownKeyError(InputError):
    """A scenario is given a key that does not exist, so that no value of it could be right."""


class RunError(VppsimError):
    """A run that began could not finish.

    For example, a user's controller, forecaster or asset raised an error, or a decision was not valid. An
    error from such code is kept as `__cause__`. The command line prints the message and exits with 1.
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the one choice of which a word is a misspelling, or else lists the choices."""
    choices = list(dict.fromkeys(choices))
    typed = _words(word)
    for fits in (_is_same, _lacks_unit, _is_slip):
        found = [choice for choice in choices if typed and fits(typed, _words(choice))]
        if len(found) == 1:
            return f"Did you mean '{found[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def _units_and_numbers(words: list[str]) -> list[str]:
    """The units and numbers. One letter of these changes the meaning: mw is not mwh, nor DK1 DK2."""
    return [word for word in words if word.isdecimal() or _UNIT.fullmatch(word)]


def _is_same(typed: list[str], meant: list[str]) -> bool:
    return "".join(typed) == "".join(meant)


def _lacks_unit(typed: list[str], meant: list[str]) -> bool:
    """Whether only the unit at the end was left out, as in `power` for `power_mw`."""
    rest = meant[len(typed) :]
    is_unit = bool(rest) and _UNIT.fullmatch(rest[0]) is not None and rest == _units_and_numbers(rest)
    return is_unit and meant[: len(typed)] == typed and not any(map(_UNIT.fullmatch, typed))


def _is_slip(typed: list[str], meant: list[str]) -> bool:
    """Whether there is one letter too many, too few or wrong, or two are swapped."""
    one = "".join(typed)
    other = "".join(meant)
    if max(len(one), len(other)) < 3 or _units_and_numbers(typed) not in ([], _units_and_numbers(meant)):
        return False
    while one and one[:1] == other[:1]:
        one = one[1:]
        other = other[1:]
    # They now differ in their first letter.
    has_extra = one[1:] == other
    lacks_one = one == other[1:]
    has_wrong = one[1:] == other[1:]
    has_swap = one[1::-1] + one[2:] == other
    return has_extra or lacks_one or has_wrong or has_swap


@contextmanager
def blame(what: str) -> Iterator[None]:
    """A context that turns any error within it into a vppsim error, which says that `what` failed."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise blamed(what, error) from first_cause(error)


def first_cause(error: BaseException) -> BaseException:
    """The error in a user's code that a vppsim error reports, or else the error itself."""
    return error.__cause__ if isinstance(error, VppsimError) and error.__cause__ else error


def blamed(what: str, error: BaseException) -> InputError | RunError:
    """A vppsim error which says that `what` failed, and why. Only an InputError stays an InputError.

    Users' code runs within a simulation, so `what` should say when the error struck.
    """
    if isinstance(error, MemoryError):
        return RunError(f"{what} failed. {OUT_OF_MEMORY}")
    cause = str(error) if isinstance(error, InputError | RunError) else f"{type(error).__name__}: {error}"
    kind = InputError if isinstance(error, InputError) else RunError
    return kind(f"{what} failed. {cause}")
