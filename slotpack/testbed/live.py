"""Publishes a run's frames on ZeroMQ. Slow subscribers lose events; the run never waits for them."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import zmq

from slotpack.testbed.errors import InputError
from slotpack.testbed.loop import Frame
from slotpack.testbed.scenario import Scenario

EVENT_VERSION = 1
ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
_QUEUED_EVENTS = 200


def frame_event(scenario: Scenario, frame: Frame) -> bytes:
    feedback = frame.feedback
    links = [
        {
            "name": link.name,
            "tx": link.tx,
            "rx": link.rx,
            "target": link.target,
            "rate": frame.rate[index],
            "met": bool(frame.met[index]),
            "heard": bool(feedback.signal_mw[index]),
            "clipped": bool(feedback.clipped[index].any()),
            "power": feedback.power[index].tolist(),
            "interference_dbm": (10 * np.log10(feedback.interference_mw[index])).tolist(),
        }
        for index, link in enumerate(scenario.settings.link)
    ]
    event = {"version": EVENT_VERSION, "frame": frame.index, "after_gap": feedback.after_gap, "links": links}
    return json.dumps(event).encode()


@contextmanager
def publishing(scenario: Scenario, address: str) -> Iterator[tuple[str, Callable[[Frame], None]]]:
    """Yields the address bound, and the function that publishes a frame."""
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.sndhwm, publisher.linger = _QUEUED_EVENTS, 200
        try:
            publisher.bind(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot publish on {address}: {error}") from error
        yield publisher.getsockopt_string(zmq.LAST_ENDPOINT), lambda frame: publisher.send(frame_event(scenario, frame))


@contextmanager
def serving_page(events_address: str) -> Iterator[str]:
    """Yields the page's URL. It is drawn in another process, which ends when this one does."""
    command = [sys.executable, "-m", "slotpack.testbed.live_page", events_address]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as viewer:
        assert viewer.stdout
        try:
            url = viewer.stdout.readline().strip()
            if not url:
                raise InputError("the live page did not start")
            yield url
        finally:
            viewer.terminate()
