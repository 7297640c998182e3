"""An order for a host-timed frame that needs few calls. Each call to an agent costs 70 bytes of CURVE and ZMTP."""

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.agents.messages import MAX_SLOTS_A_CALL


def group_slots(power: Floats) -> list[list[int]]:
    """Slots with the same powers go together, and each group is followed by the one that changes fewest links."""
    columns, column_of_slot = np.unique(power.T, axis=0, return_inverse=True)
    waiting, current, groups = list(range(len(columns))), columns[0], []
    while waiting:
        nearest = waiting.pop(int(np.argmin((columns[waiting] != current).sum(axis=1))))
        current, slots = columns[nearest], np.flatnonzero(column_of_slot == nearest).tolist()
        groups += [slots[start : start + MAX_SLOTS_A_CALL] for start in range(0, len(slots), MAX_SLOTS_A_CALL)]
    return groups
