"""Keeps users' text as text in files that spreadsheets open."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def as_text(cell: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """Takes away the apostrophe that `as_text` added, if it added one."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
