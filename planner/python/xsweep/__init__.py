"""Run xsweep's simulations and sweeps, and get rows that `pandas.DataFrame` takes."""

from __future__ import annotations

import os
import re
from pathlib import Path

from . import _flags, _program, _tables
from ._errors import BadInput, Error
from ._tables import Row

__all__ = ["BadInput", "Error", "Row", "results", "run", "sim"]


def sim(model: str, /, **keys: object) -> list[Row]:
    """Run every combination of the keys' values at once, as `xsweep sim` does.

    The keys are the flags of `xsweep sim MODEL --help`. A list or a range gives several values,
    a dict gives `NAME=VALUE` pairs as `until` takes them, and None leaves the default.

    >>> rows = sim("crossbar_load", ports=8, load=[0.5, 0.9], until={"mean_delay": "5%"})
    """
    outcome = _program.call(["sim", model, *_flags.of_keys(model, keys)])
    rows = _tables.parse(outcome.output)
    if outcome.status != 0:
        raise outcome.error(rows)
    return rows


def run(
    path: str | os.PathLike[str],
    *,
    dir: str | os.PathLike[str] = ".",
    model: str | None = None,
    table: str | None = None,
    check: bool = True,
    **flags: object,
) -> list[Row]:
    """Run or resume the sweep file at `path`, as `xsweep run` does, and return its `results`.

    `flags` are those of `xsweep run --help`, such as `threads=4` or `grid=True`. With
    `detach=True` no rows are returned; ask `results` for them later.
    """
    outcome = _program.call(["run", *_flags.of_options({"dir": dir, **flags}), "--", path])
    if flags.get("detach") and outcome.status == 0:
        return []
    return _collected(outcome, Path(dir, "results", Path(path).stem), model, table, check)


def results(
    path: str | os.PathLike[str],
    *,
    dir: str | os.PathLike[str] = ".",
    model: str | None = None,
    table: str | None = None,
    check: bool = True,
) -> list[Row]:
    """Return what has finished of the sweep file at `path`, after `xsweep collect`.

    `path` may also be a folder `results/NAME`, which is read as it stands.

    Args:
        dir: The folder that holds `jobs/` and `results/`.
        model: Whose rows to return, if the sweep has several models.
        table: Such as "found" or "summary", for `MODEL.found.csv` in place of `MODEL.csv`.
        check: Whether an incomplete sweep raises `Error`, or gives the rows that it has.
    """
    if os.path.isdir(path):
        return _tables.read(Path(path), model, table)
    outcome = _program.call(["collect", *_flags.of_options({"dir": dir}), "--", path])
    return _collected(outcome, Path(dir, "results", Path(path).stem), model, table, check)


def _collected(
    outcome: _program.Outcome, folder: Path, model: str | None, table: str | None, check: bool
) -> list[Row]:
    if outcome.status == 0:
        return _tables.read(folder, model, table)
    # After any other failure the tables may be those of an earlier run.
    if outcome.status != 1 or not re.search("^Incomplete: ", outcome.notes, re.MULTILINE):
        raise outcome.error([])
    try:
        rows = _tables.read(folder, model, table)
    except BadInput:
        if not check:
            raise
        rows = []
    if check:
        raise outcome.error(rows)
    return rows
