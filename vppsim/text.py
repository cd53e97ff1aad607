"""Keeps users' text as text in files that spreadsheets open, and in the terminal."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
# What a terminal obeys instead of showing: control characters but the line break, and changes of direction.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def as_text(cell: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """Takes away the apostrophe that `as_text` added, if it added one."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def printable(text: str) -> str:
    """Writes each control character as its escape, such as `\\x1b`, so that text cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
