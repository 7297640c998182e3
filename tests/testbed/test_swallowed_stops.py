import signal
import time

import pytest

from slotpack.testbed.base.signals import stops_as_interrupts


def test_a_stop_that_falls_in_a_finaliser_still_stops():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), stops_as_interrupts():
        Unlucky()
        for _ in range(500):
            time.sleep(0.01)
