"""xsweep's messages as exceptions."""

from __future__ import annotations

from typing import Any, Iterable


class Error(Exception):
    """xsweep failed, or left points unfinished. `rows` holds those that did finish."""

    __module__ = "xsweep"

    def __init__(self, message: str, rows: Iterable[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.rows = list(rows)


class BadInput(Error):
    """A key, a value or a file cannot be used."""

    __module__ = "xsweep"
