"""Keeping text as text in CSV."""

from typing import Any


def inert(value: Any) -> Any:
    """A spreadsheet would run CSV text that starts like a formula."""
    runs = isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r")
    )
    return f"'{value}" if runs else value
