"""Finding and calling the `xsweep` program."""

from __future__ import annotations

import collections
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple, Sequence

from ._errors import BadInput, Error
from ._tables import Row

_KEPT_LINES = 1000
_ADVICE_FOR_SHELLS = ("Wrote ", "Usage: xsweep", "For more information, try")


class Outcome(NamedTuple):
    status: int
    output: str
    notes: str

    def error(self, rows: list[Row]) -> Error:
        start = re.search("^(error|Incomplete): ", self.notes, re.MULTILINE)
        lines = self.notes[start.start() if start else 0 :].splitlines()
        lines = [line for line in lines if line and not line.startswith(_ADVICE_FOR_SHELLS)]
        if self.status < 0:
            lines.append(f"xsweep was ended by signal {-self.status}")
        message = re.sub("^error: ", "", "\n".join(lines))
        kind = BadInput if self.status == 2 else Error
        return kind(message or f"xsweep exited with status {self.status}", rows)


def find() -> str:
    """The program that was installed with this module, or else the one on the PATH."""
    site = Path(__file__).absolute().parent.parent
    # pip's layouts: PREFIX/lib/pythonX.Y/site-packages with PREFIX/bin, and --target's.
    is_under_prefix = site.name in ("site-packages", "dist-packages")
    own = os.path.normpath(site / ("../../../bin" if is_under_prefix else "bin"))
    for folder in (own, sysconfig.get_path("scripts"), os.path.dirname(sys.executable), None):
        program = shutil.which("xsweep", path=folder)
        if program:
            return program
    raise Error(f"the xsweep program is neither in {own} nor on the PATH; install xsweep again")


def environment() -> dict[str, str]:
    """Lets Python schedulers import what the caller can."""
    return {**os.environ, "XSWEEP_PYTHON": os.environ.get("XSWEEP_PYTHON") or sys.executable}


def call(arguments: Sequence[str | os.PathLike[str]]) -> Outcome:
    program = find()
    notes: collections.deque[str] = collections.deque(maxlen=_KEPT_LINES)
    # With a file for the output, there is only one pipe to keep empty.
    with tempfile.TemporaryFile() as output:
        try:
            child = subprocess.Popen(
                [program, *arguments],
                stdout=output,
                stderr=subprocess.PIPE,
                env=environment(),
                encoding="utf-8",
                errors="replace",
            )
        except OSError as error:
            raise Error(f"cannot start {program}: {error.strerror}") from error
        with child:
            try:
                _relay(child, notes)
            except BaseException:
                _stop(child, notes)
                raise
        output.seek(0)
        return Outcome(child.returncode, output.read().decode(errors="replace"), "".join(notes))


def _relay(child: subprocess.Popen[str], notes: collections.deque[str]) -> None:
    """Copies notes to `sys.stderr`, which a notebook shows, until the program ends."""
    for line in child.stderr or ():
        notes.append(line)
        with contextlib.suppress(OSError):
            print(line, end="", file=sys.stderr, flush=True)
    child.wait()


def _stop(child: subprocess.Popen[str], notes: collections.deque[str]) -> None:
    """Lets the program save its work, unless a second Ctrl-C comes."""
    try:
        # An interrupt need not have come from a terminal, which would have told the program too.
        child.send_signal(signal.SIGINT)
        _relay(child, notes)
    finally:
        child.kill()
        child.wait()
