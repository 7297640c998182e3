"""Publishes a run's frames on ZeroMQ. Slow subscribers lose events; the run never waits for them."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import msgspec
import numpy as np
import zmq

from slotpack.testbed.air.interface import Void
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.base.warning_log import warnings_so_far
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.scenario.loading import Scenario

EVENT_VERSION = 1
ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
_QUEUED_EVENTS = 200


class _Events:
    """Turns frames into messages, and keeps each radio's latest mishap for those who subscribe late."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._agents = {name_key(name): radio.agent for name, radio in scenario.settings.radio.items()}
        self._last_gap: dict[str, int] = {}

    def _hit_by_gap(self, radios: Sequence[str]) -> list[str]:
        """The radios that were seen to be away, and those that share an agent with one."""
        agents = {self._agents.get(name) for name in radios}
        return [*radios, *(name for name, agent in self._agents.items() if agent and agent in agents)]

    def encode(self, frame: Frame, provenance: Mapping[str, Any]) -> bytes:
        feedback, network = frame.feedback, self._scenario.network
        self._last_gap |= dict.fromkeys(self._hit_by_gap(feedback.away_radios), frame.index)
        with np.errstate(divide="ignore"):
            interference_dbm = 10 * np.log10(feedback.interference_mw)
        columns: dict[str, Any] = {
            "target": frame.target,
            "rate": frame.rate,
            "met": frame.met,
            "heard": feedback.signal_mw > 0,
            "clipped": feedback.clipped.any(axis=1),
            "backlog": frame.backlog,
            "delay_s": frame.delay_s,
            "power": feedback.power,
            "foreign": feedback.flags("foreign"),
            "bound": feedback.flags("bound"),
            "interference_dbm": interference_dbm,
        }
        links = [
            {"name": link.name, "tx": link.tx, "rx": link.rx}
            | {key: column[index].tolist() for key, column in columns.items()}
            | dict(zip(("invalid", "invalid_radio"), feedback.void.get(index, Void("")), strict=True))
            for index, link in enumerate(self._scenario.settings.link)
        ]
        measured = {*np.asarray(network.tx)[feedback.valid], *np.asarray(network.rx)[feedback.valid]}
        in_doubt = {*network.tx, *network.rx} - measured
        states = ["unknown" if radio in in_doubt else "ok" for radio in range(len(network.radios))]
        for link, tx, rx in zip(links, network.tx, network.rx, strict=True):
            if not link["heard"] and not link["invalid"]:
                states[tx] = "not heard"
            if link["clipped"]:
                states[rx] = "clipping"
        radios = [
            {"name": name, "agent": self._agents.get(name), "state": state, "last_gap": self._last_gap.get(name)}
            | provenance["radios"][name]
            for name, state in zip(network.radios, states, strict=True)
        ]
        event: dict[str, object] = {"version": EVENT_VERSION, "frame": frame.index, "time_s": float(frame.time_s)}
        event |= {"after_gap": feedback.after_gap, "invalid": feedback.invalid, "links": links, "radios": radios}
        event |= {"simulated": provenance["simulated"], "warnings": warnings_so_far()}
        return msgspec.json.encode(event)  # writes NaN as null, where the json module writes what is not JSON


@contextmanager
def publishing(scenario: Scenario, address: str) -> Iterator[tuple[str, Callable[[Frame, Mapping[str, Any]], None]]]:
    """Yields the address bound, and the function that publishes a frame with the run's provenance."""
    events = _Events(scenario)
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.sndhwm, publisher.linger = _QUEUED_EVENTS, 200
        try:
            publisher.bind(address)
        except zmq.ZMQError as error:
            raise InputError(f"cannot publish on {address}: {error}") from error

        def publish(frame: Frame, provenance: Mapping[str, Any]) -> None:
            publisher.send(events.encode(frame, provenance))

        yield publisher.getsockopt_string(zmq.LAST_ENDPOINT), publish


@contextmanager
def serving_page(events_address: str, about: Mapping[str, Any]) -> Iterator[str]:
    """Yields the page's URL. It is drawn in another process, which ends when this one does.

    `about` describes the run, as its record does.
    """
    command = [sys.executable, "-m", "slotpack.testbed.reports.live_server", events_address]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as viewer:
        assert viewer.stdin and viewer.stdout
        try:
            with suppress(BrokenPipeError):
                print(json.dumps(about), file=viewer.stdin, flush=True)
            url = viewer.stdout.readline().strip()
            if not url:
                raise InputError("the live page did not start")
            yield url
        finally:
            viewer.kill()  # it holds nothing, and a frozen one would ignore a gentler signal
