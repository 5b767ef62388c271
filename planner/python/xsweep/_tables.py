"""xsweep's CSV as rows of Python values."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import Any, Dict

from ._errors import BadInput

Row = Dict[str, Any]

_WORDS = {"": None, "true": True, "false": False, "True": True, "False": False}
# Stricter than int() and float(), so that names such as 007 and 1_2 stay text.
_WHOLE = re.compile(r"[+-]?(0|[1-9][0-9]{0,99})")
_REAL = re.compile(
    r"[+-]?(((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity|nan)", re.IGNORECASE
)
_GUARDED = re.compile(r"'[=+\-@\t\r]")
# xsweep writes no file for these while they have no rows.
_OFTEN_ABSENT = ("failures", "partial")


def parse(text: str) -> list[Row]:
    # A program's cell may be longer than the limit, which the whole process shares.
    limit = csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    try:
        lines = csv.reader(io.StringIO(text, newline=""))
        names = [_unguarded(name) for name in next(lines, [])]
        return [dict(zip(names, map(_value, line))) for line in lines]
    finally:
        csv.field_size_limit(limit)


def read(folder: Path, model: str | None, table: str | None) -> list[Row]:
    """One table of a sweep's results folder."""
    stems = sorted(path.stem for path in folder.glob("*.csv"))
    stem = "timings" if table == "timings" else _stem(folder, stems, model, table)
    if stem in stems:
        return parse((folder / f"{stem}.csv").read_bytes().decode(errors="replace"))
    if table in _OFTEN_ABSENT:
        return []
    files = ", ".join(f"{stem}.csv" for stem in stems) or "none"
    raise BadInput(f"{folder} has no table {stem}.csv; it has {files}")


def _stem(folder: Path, stems: list[str], model: str | None, table: str | None) -> str:
    models = [stem for stem in stems if "." not in stem and stem != "timings"]
    if not models:
        raise BadInput(f"{folder} holds no results; name a sweep file, or a folder results/NAME")
    if model is None and len(models) > 1:
        raise BadInput(f"the sweep has several models; choose with model=: {', '.join(models)}")
    chosen = models[0] if model is None else model.replace("-", "_")
    if chosen not in models:
        raise BadInput(f"the sweep has no model `{model}`; it has {', '.join(models)}")
    return chosen if table in (None, "probes") else f"{chosen}.{table}"


def _unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return text[1:] if _GUARDED.match(text) else text


def _value(text: str) -> object:
    if text in _WORDS:
        return _WORDS[text]
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else _unguarded(text)
