import math

import numpy as np
import pytest

from slotpack.modem.packets.codel import CoDelQueue

PACKET, STEP_S = bytes(1000), 1e-4


def drop_times_s(wait_steps, steps):
    """Every packet waits about as long: one arrives for each that leaves or is dropped."""
    queue, times_s = CoDelQueue(0.005, 0.1, 10**9, 1500), []
    for step in range(steps):
        queue.put(PACKET, step * STEP_S)
        dropped = queue.dropped_late
        if step >= wait_steps:
            queue.take(step * STEP_S)
        if queue.dropped_late > dropped:
            times_s.append(step * STEP_S)
            queue.put(PACKET, step * STEP_S)
    return times_s


def test_a_standing_queue_is_dropped_from_at_the_times_of_the_control_law():
    expected_s = 0.02 + 0.1 + np.cumsum([0, *(0.1 / math.sqrt(count) for count in range(1, 8))])
    assert drop_times_s(200, 6000)[:8] == pytest.approx(expected_s, abs=2.1 * STEP_S)


def test_a_short_queue_and_a_passing_burst_lose_nothing():
    assert drop_times_s(40, 6000) == []
    queue = CoDelQueue(0.005, 0.1, 10**9, 1500)
    for _ in range(90):
        queue.put(PACKET, 0.0)
    assert all(queue.take(step / 1000) for step in range(90))


def test_a_flood_that_ignores_drops_waits_at_most_five_intervals():
    queue, waits_s = CoDelQueue(0.005, 0.1, 10**9, 1500), []
    for step in range(1000):
        for _ in range(10):
            queue.put(PACKET, step / 100)
        waits_s.append(queue.take(step / 100)[1])
    assert max(waits_s) <= 0.5 and len(waits_s) + queue.dropped_late + len(queue) == 10_000
