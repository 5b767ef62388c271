"""iSLIP (McKeown, 1999) as a scheduler for xsweep. Change it into your own, and run it with

    xsweep sim crossbar-load --ports 16 --load 0.9 --scheduler islip,FILE --streams common

`switch` has these. Ports count from 0, and a set of ports is an int with a bit for each.

    ports, iterations, window, reconfiguration   the keys of these names
    slot                      from 0, warm-up included
    inputs_for[output]        the set of inputs that hold cells for an output
    outputs_for[input]        the set of outputs that an input holds cells for
    lengths[input][output]    the cells in a queue
    age(input, output)        the slots that its head cell has waited
    arrivals                  the (input, output) of each cell that came since the last matching
    random                    a random.Random, seeded by the sweep, the point and the replication
    param(name, otherwise)    the value of `param.NAME`, which a sweep can vary
    count(name, amount=1)     adds to a counter, whose mean a slot becomes the column `count.NAME`
"""

from __future__ import annotations

from typing import Any


def first_from(ports: int, start: int) -> int:
    """The first port of a set at or after `start`, wrapping round."""
    later = ports >> start << start or ports
    return (later & -later).bit_length() - 1


class Scheduler:
    """One is made for each replication, and keeps its state from slot to slot."""

    def __init__(self, switch: Any) -> None:
        self.grant = [0] * switch.ports  # the input that each output favours next
        self.accept = [0] * switch.ports  # the output that each input favours next

    def schedule(self, switch: Any) -> list[tuple[int, int]]:
        """Returns the (input, output) pairs of one matching."""
        matching = []
        inputs = outputs = 0  # the sets that are matched
        for iteration in range(switch.iterations):
            # Each free output grants the next free input that has cells for it.
            grants: dict[int, int] = {}
            for output, requests in enumerate(switch.inputs_for):
                if requests & ~inputs and not outputs >> output & 1:
                    chosen = first_from(requests & ~inputs, self.grant[output])
                    grants[chosen] = grants.get(chosen, 0) | 1 << output
            # Each input accepts its next grant. Pointers move only in the first iteration.
            for chosen, granted in grants.items():
                output = first_from(granted, self.accept[chosen])
                matching.append((chosen, output))
                inputs |= 1 << chosen
                outputs |= 1 << output
                if iteration == 0:
                    self.grant[output], self.accept[chosen] = chosen + 1, output + 1
        return matching
