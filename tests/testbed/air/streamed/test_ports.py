"""UDP ports outlast a restart of the streams, as when the lead grows."""

import socket

import numpy as np
import pytest

from slotpack.modem.packets import UdpInlet


@pytest.mark.slow
def test_what_waits_at_a_port_during_a_restart_is_delivered(streamed_lab):
    with UdpInlet(0) as free:
        port = free.port
    lab, power = streamed_lab(a=f"target_bps=1e5, udp_in_port={port}", b="target_bps=1e5"), np.eye(2, 4)
    try:
        lab.air.play(power)
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for _ in range(5):
                sender.sendto(bytes(100), ("127.0.0.1", port))
        lab.air._restart()
        assert sum(lab.air.play(power).delivery["delivered_bytes"][0] for _ in range(12)) == 500
    finally:
        lab.stations["t1"].release()
    UdpInlet(port).close()
