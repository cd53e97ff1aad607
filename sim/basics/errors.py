"""The errors that vppsim raises on purpose. Each message names the cause and the mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class VppsimError(Exception):
    """Base of every deliberate error."""


class InputError(VppsimError):
    """A scenario, a data file or an argument cannot be used. The command line exits with 2."""


class RunError(VppsimError):
    """A run that began could not finish. The command line exits with 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else lists the choices."""
    by_lower = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}." if by_lower else "There are none to choose from."
