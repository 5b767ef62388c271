"""Runs a user's scheduler for xsweep, whose end of the conversation is python.rs."""

from __future__ import annotations

import faulthandler
import json
import mmap
import os
import random
import signal
import struct
import sys
import traceback
import types
from array import array
from collections.abc import Iterator
from itertools import chain
from operator import index
from typing import Any

REPORT_FILE, TABLES_FILE = 3, 4
# What is asked, the bytes that follow, and a slot or a seed.
REQUEST = struct.Struct("=IIQ")
SCHEDULE, START, COUNTERS = range(3)


class Switch:
    """What a scheduler sees. islip.py describes it."""

    def __init__(self, setup: dict[str, Any], tables: memoryview, seed: int) -> None:
        self.ports: int = setup["ports"]
        self.iterations: int = setup["iterations"]
        self.window: int = setup["window"]
        self.reconfiguration: int = setup["reconfiguration"]
        self.slot = 0
        self.random = random.Random(seed)
        ports, self._words = self.ports, int(setup["words"])
        sets, queues = 8 * ports * self._words, 4 * ports * ports
        self._sets = tables[:sets], tables[sets : 2 * sets]
        lengths = tables[2 * sets :][:queues].cast("I")
        self.lengths = [lengths[row * ports :][:ports] for row in range(ports)]
        self._heads = tables[2 * sets + queues :][:queues].cast("I")
        self._parameters: dict[str, float] = dict(setup["parameters"])
        self._counters: dict[str, int] = {}
        self._asked: set[str] = set()
        self._cells = b""
        self._read: dict[int, list[int]] = {}

    def _side(self, side: int) -> list[int]:
        if side not in self._read:
            sets, size = self._sets[side], 8 * self._words
            if size == 8:
                self._read[side] = list(sets.cast("Q"))
            else:
                starts = range(0, len(sets), size)
                self._read[side] = [int.from_bytes(sets[at : at + size], "little") for at in starts]
        return self._read[side]

    @property
    def inputs_for(self) -> list[int]:
        return self._side(0)

    @property
    def outputs_for(self) -> list[int]:
        return self._side(1)

    @property
    def arrivals(self) -> list[tuple[int, int]]:
        stride = 64 * self._words
        return [(cell % stride, cell // stride) for cell in array("I", self._cells)]

    def age(self, input: int, output: int) -> int:
        if not self.lengths[input][output]:
            return 0
        return (self.slot - self._heads[input * self.ports + output]) % 2**32

    def param(self, name: str, otherwise: float) -> float:
        self._asked.add(str(name))
        value = self._parameters.get(name, otherwise)
        is_whole = isinstance(otherwise, int) and value == int(value)
        return int(value) if is_whole else value

    def count(self, name: str, amount: int = 1) -> None:
        self._counters[str(name)] = self._counters.get(str(name), 0) + index(amount)


def start(code: types.CodeType, switch: Switch, seed: int) -> Any:
    """Runs the file anew, so that no replication inherits another's globals."""
    module = sys.modules["xsweep_scheduler"] = types.ModuleType("xsweep_scheduler")
    module.__file__ = code.co_filename
    random.seed(seed + 1)
    exec(code, module.__dict__)
    if "numpy" in sys.modules:
        sys.modules["numpy"].random.seed(seed % 2**32)
    if not hasattr(module, "Scheduler"):
        raise TypeError("the file has no class Scheduler; `xsweep init scheduler` shows one")
    return module.Scheduler(switch)


def reply_with(matching: Any) -> bytes:
    """The size of a matching in bytes, and then its ports."""
    if type(matching) is not list and isinstance(matching, (dict, Iterator)):
        matching = list(matching.items() if isinstance(matching, dict) else matching)
    try:
        ports = 2 * len(matching)
        return struct.pack(f"=I{ports}i", 4 * ports, *chain.from_iterable(matching))
    except (TypeError, struct.error):
        shown = repr(matching)[:200]
        raise TypeError(f"schedule must return (input, output) pairs, not {shown}") from None


def serve() -> None:
    # The scheduler may print, and has nothing to read.
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    setup = json.loads(requests.readline())
    code = compile(setup["source"], setup["path"], "exec", dont_inherit=True)
    sys.path[:] = [folder for folder in sys.path if folder]
    tables = memoryview(mmap.mmap(TABLES_FILE, 0, prot=mmap.PROT_READ))
    switch: Any = None
    scheduler: Any = None
    while header := requests.read(REQUEST.size):
        asked, size, number = REQUEST.unpack(header)
        if asked == SCHEDULE:
            switch.slot, switch._cells, switch._read = number, requests.read(size), {}
            reply = reply_with(scheduler.schedule(switch))
        elif asked == START:
            switch, reply = Switch(setup, tables, number), bytes(4)
            scheduler = start(code, switch, number)
        else:
            text = json.dumps([switch._counters, list(switch._asked)]).encode()
            reply = struct.pack("=I", len(text)) + text
        replies.write(reply)
        replies.flush()


def main() -> None:
    # xsweep decides when to stop.
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    faulthandler.enable(REPORT_FILE, all_threads=False)
    try:
        serve()
    except BaseException as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = traceback.format_list([one for one in frames if one.filename != "<string>"])
        lines = own[-40:] + traceback.format_exception_only(type(error), error)
        if isinstance(error, ModuleNotFoundError):
            lines.append("The file counts by its content, so its neighbours are not imported; ")
            lines.append("paste the code in, install it, or set PYTHONPATH")
        os.write(REPORT_FILE, "".join(lines).encode(errors="replace"))
        sys.exit(1)


if __name__ == "__main__":
    main()
