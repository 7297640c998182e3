"""How much of a core a role takes on this host."""

import time
from collections.abc import Callable

from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.slots import Alignment, SlotCodec
from slotpack.station.streamed.orders import StreamedRole

_TRIES = 10
# Packets, and caches that other work has emptied, over the modem's best time.
_MODEM_OVERHEAD = 1.4
# Moving a slot's samples and keeping sync cost about as much as listening to this many slots.
_STREAMING_LISTENS = 2


def core_share(codec: SlotCodec, role: StreamedRole) -> float:
    """For the slots that its links are expected to use, at the costliest rung. It listens in the others."""
    rung, alignment = len(LADDER) - 1 if role.packets else None, Alignment(0.0, 0.0, 0.0)
    samples = codec.modulate(0, 0, rung) * 0.1
    send_s = _least_s(lambda: codec.modulate(0, 0, rung))
    read_s = _least_s(lambda: codec.demodulate(samples, 0, 0, rung, alignment)) if role.hears else 0.0
    listen_s = _least_s(lambda: codec.listen(samples, alignment))
    modem_s = role.sent_share * send_s + role.heard_share * read_s + (len(role.hears) - role.heard_share) * listen_s
    return (_MODEM_OVERHEAD * modem_s + _STREAMING_LISTENS * listen_s) * role.band.sample_rate_hz / role.slot_samples


def _least_s(work: Callable[[], object]) -> float:
    """In processor time, and the best of several, so that other work on the host does not count."""
    spent_s = []
    for _ in range(_TRIES):
        start_s = time.thread_time()
        work()
        spent_s.append(time.thread_time() - start_s)
    return min(spent_s)
