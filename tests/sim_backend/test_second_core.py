"""A second thread that shares the channel's work changes no sample."""

import subprocess
import sys
import threading

import numpy as np
import pytest

from slotpack.sim_backend import carrying
from slotpack.sim_backend.channel import Channel, Multipath
from slotpack.sim_backend.device import Faults, SimulatedPluto
from slotpack.sim_backend.fading import Fading, Rician
from slotpack.sim_backend.helper_thread import HelperThread
from slotpack.sim_backend.interferers import Tone, random_bursts
from slotpack.sim_backend.medium import Medium
from slotpack.sim_backend.radio import SimulatedRadio

RADIOS, BLOCK = 5, 17_002
ROOMS = {
    "still": {},
    "echoes, fading and bursts": {
        "multipath": Multipath(3, 2.7e-6),
        "fading": Fading(2.0, 0.5),
        "rician": Rician(4.0, 2.7),
        "interferers": [Tone(1e-6, 1e5), random_bursts(1e-5, 1e-3, 5e-3)],
    },
    "clocks far apart": {"reference_hz": 40_007_000},
}


def heard(helper, multipath=None, fading=None, rician=None, interferers=(), reference_hz=40_000_000):
    rng = np.random.default_rng(5)
    channel = Channel(10 ** rng.uniform(-6, -4, (RADIOS, RADIOS)), (), fading, rng, rician)
    medium = Medium(channel, np.full(RADIOS, 1e-9), [(), *[interferers] * (RADIOS - 1)], multipath, rng, helper)
    radios = [SimulatedRadio("", SimulatedPluto(medium, Faults(), stream)) for stream in rng.spawn(RADIOS)]
    for radio in radios:
        radio.configure(915e6, 1e6)
        radio.set_rx_gain_db(32)
        radio.set_tx_gain_db(0)
    radios[1].device.correct_reference(reference_hz)
    for radio in radios:
        radio.start_streams(BLOCK, 16, 16)
        for _ in range(8):
            radio.write_block(0.5 * np.exp(2j * np.pi * rng.random(BLOCK)))
    blocks = np.array([[radio.read_block() for radio in radios] for _ in range(6)])
    assert np.abs(blocks[3:]).mean(axis=2).min() > 0.01
    return blocks


@pytest.mark.parametrize("room", ROOMS.values(), ids=ROOMS)
def test_two_threads_give_the_samples_that_one_does(room):
    alone = heard(None, **room)
    with HelperThread() as helper:
        for _ in range(5):
            np.testing.assert_array_equal(heard(helper, **room), alone)


def test_the_main_thread_waits_for_a_helper_that_took_every_piece(monkeypatch):
    alone, carry_pieces, begun = heard(None), carrying._carry_pieces, threading.Semaphore(0)

    def helper_alone(stretch, counters, is_main_thread):
        if is_main_thread:
            assert begun.acquire(timeout=60)
            return False
        begun.release()
        threading.Event().wait(0.005)
        return carry_pieces(stretch, counters, False)

    monkeypatch.setattr(carrying, "_carry_pieces", helper_alone)
    monkeypatch.setattr(carrying, "_worth_sharing", lambda _: True)
    with HelperThread() as helper:
        np.testing.assert_array_equal(heard(helper), alone)


def test_a_helper_that_is_busy_elsewhere_holds_nothing_up():
    finished, was_busy = threading.Event(), []
    with HelperThread() as helper:
        helper.offer(lambda: was_busy.append(finished.wait(60)))
        found = heard(helper)
        finished.set()
    assert was_busy == [True]
    np.testing.assert_array_equal(found, heard(None))


def test_the_helpers_failure_is_raised_in_the_main_thread_and_withdrawn_work_is_never_done():
    begun, may_end, done = threading.Event(), threading.Event(), []

    def fail():
        begun.set()
        may_end.wait(60)
        raise ValueError("in the helper")

    with HelperThread() as helper:
        failing, late = helper.offer(fail), helper.offer(lambda: done.append(True))
        assert begun.wait(60)
        late.withdraw()
        may_end.set()
        with pytest.raises(ValueError, match="in the helper"):
            failing.withdraw()
    assert not done


INTERRUPTED_AT_EVERY_POINT = """
import itertools, sys
from slotpack.sim_backend.helper_thread import HelperThread

def interrupt(*_):
    if next(events) == point:
        raise KeyboardInterrupt

for point in itertools.count():
    events = itertools.count()
    with HelperThread() as helper:
        try:
            sys.setprofile(interrupt)
            helper.offer(int).withdraw()
            sys.setprofile(None)
            break
        except KeyboardInterrupt:
            helper.offer(int).withdraw()  # as closing a radio does
print(point)
"""


def test_ctrl_c_at_any_call_or_return_of_the_hand_over_leaves_nothing_waiting():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_AT_EVERY_POINT], capture_output=True, timeout=60)
    assert done.returncode == 0 and int(done.stdout) > 8
