"""A radio behind an agent. It is a Radio for raw IQ, and a Station so that a run keeps its samples there."""

import logging
import os
import platform
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from slotpack.calibration.station import Role, SlotReport
from slotpack.radio.interface import RadioError, RadioReset, Samples, check_capture_length
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.keys import load_key
from slotpack.testbed.agents.messages import Status

FIRST_CONTACT_S = 5.0
AWAY_S = 12.0
_RELEASE_S = 2.0
_LONGEST_CALL_S = 120.0
_HEARTBEAT_S = 0.25
_RESEND_MS = 400


class RemoteRadio:
    def __init__(self, name: str, address: str, keys: Path) -> None:
        self.name = name
        self.uri = address
        self.identity: dict[str, str] = {}
        self.bytes_exchanged = 0
        self._own_keys = load_key(keys / "controller.key_secret")
        self._agent_key, _ = load_key(keys / "agent.key")
        self._session = secrets.randbits(63)
        self._sequence = 0
        self._share: tuple[float, float] | None = None  # asked for, and sent
        self._claimed = self._lost = False
        self._closed = threading.Event()
        self._lock = threading.Lock()
        self._socket = self._connect()

    @property
    def serial(self) -> str | None:
        return self.identity.get("hw_serial")

    def open(self) -> None:
        threading.Thread(target=self._beat, daemon=True).start()
        self._claim(FIRST_CONTACT_S)

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        self._call(wire.Configure(float(frequency_hz), float(sample_rate_hz)))

    def set_rx_gain_db(self, gain_db: int) -> None:
        self._call(wire.SetRxGain(int(gain_db)))

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        self._call(wire.SetTxGain(None if gain_db is None else float(gain_db)))

    def transmit_cyclic(self, samples: Samples) -> None:
        if 8 * samples.size > wire.MAX_REQUEST_BYTES - 1024:
            raise RadioError(f"radio {self.name!r}: a waveform of {samples.size} samples is too long for an agent")
        self._call(wire.TransmitCyclic(samples.astype("<c8").tobytes()))

    def capture(self, count: int) -> Samples:
        check_capture_length(self.name, count)
        return np.frombuffer(self._call(wire.Capture(int(count))), np.complex64).copy()

    def undisturbed(self) -> bool:
        return bool(self._call(wire.Undisturbed()))

    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict(self._call(wire.Ranges()))

    def prepare(self, role: Role) -> None:
        self._share = None
        self._call(wire.Prepare(*role))

    def set_share(self, share: float) -> float:
        if not self._share or self._share[0] != share:
            self._share = share, self._call(wire.SetShare(float(share)))
        return self._share[1]

    def choose_gain(self, expected_mw: float | None = None) -> None:
        self._call(wire.ChooseGain(expected_mw))

    def measure_noise_mw(self) -> float:
        return float(self._call(wire.MeasureNoise()))

    def sound(self, link: int, expected_ppm: float | None = None) -> float | None:
        found_ppm: float | None = self._call(wire.Sound(link, expected_ppm))
        return found_ppm

    def measure_slot(self, first: bool, shares: Sequence[float]) -> list[SlotReport]:
        rows = np.frombuffer(self._call(wire.MeasureSlot(first, tuple(map(float, shares)))), "<f4")
        return [SlotReport(*row) for row in rows.reshape(len(shares), -1).tolist()]

    def close(self) -> None:
        """Never raises. An agent that does not get this silences the radio when the heartbeats stop."""
        if self._closed.is_set():
            return
        self._closed.set()
        try:
            if self._claimed:
                self._exchange(wire.Release(), _RELEASE_S)
        except RadioError as error:
            logging.getLogger(__name__).warning("radio %r may still be sending if its agent died: %s", self.name, error)
        finally:
            with self._lock:
                self._socket.close()

    def _connect(self) -> "zmq.Socket[bytes]":
        dealer: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        dealer.curve_publickey, dealer.curve_secretkey = self._own_keys
        dealer.curve_serverkey = self._agent_key
        dealer.linger, dealer.immediate = 0, True
        # These end a connection that a partition has left hanging, so that a new one is tried.
        dealer.heartbeat_ivl, dealer.heartbeat_timeout, dealer.connect_timeout = 1000, 3000, 2000
        dealer.sndtimeo = _RESEND_MS
        dealer.connect(self.uri)
        return dealer

    def _beat(self) -> None:
        request = wire.Request(wire.PROTOCOL_VERSION, self._session, 0, self.name, wire.Heartbeat())
        with self._connect() as dealer:
            while not self._closed.wait(_HEARTBEAT_S):
                with suppress(zmq.Again):
                    dealer.send(wire.encode(request), zmq.NOBLOCK)

    def _claim(self, patience_s: float) -> None:
        identity: Any = self._exchange(wire.Claim(f"process {os.getpid()} on {platform.node()}"), patience_s).value
        self._claimed = True
        if self.identity and identity.get("hw_serial") != self.identity.get("hw_serial"):
            raise RadioError(f"radio {self.name!r}: another radio now answers at {self.uri}")
        self.identity = identity

    def _call(self, command: wire.AnyCommand) -> Any:
        reply = self._exchange(command, AWAY_S)
        if reply.status == Status.NOT_CLAIMED:
            self._claim(AWAY_S)
            raise RadioReset(f"radio {self.name!r}: its agent at {self.uri} restarted or lost contact")
        return reply.value

    def _exchange(self, command: wire.AnyCommand, patience_s: float) -> wire.Reply:
        """Send until answered. Only a reply with this request's sequence number counts."""
        where = f"radio {self.name!r} at agent {self.uri}"
        with self._lock:
            self._sequence += 1
            data = wire.encode(wire.Request(wire.PROTOCOL_VERSION, self._session, self._sequence, self.name, command))
            start_s = heard_s = time.monotonic()
            while not self._lost and time.monotonic() < min(heard_s + patience_s, start_s + _LONGEST_CALL_S):
                if self._closed.is_set() and not isinstance(command, wire.Release):
                    raise RadioError(f"{where}: is closed")
                with suppress(zmq.Again):
                    self._socket.send(data)
                    self.bytes_exchanged += len(data)
                while self._socket.poll(_RESEND_MS):
                    reply = self._receive(where)
                    if reply.sequence not in (self._sequence, -1):
                        continue
                    if reply.status == Status.FAILED:
                        raise RadioError(f"{where}: {reply.error}")
                    if reply.status != Status.WORKING:
                        return reply
                    heard_s = time.monotonic()
            self._lost = True
        hint = "" if self._claimed else "; is it running? If so, authentication may be the cause: check the keys"
        raise RadioError(f"{where}: no answer{hint}")

    def _receive(self, where: str) -> wire.Reply:
        data = self._socket.recv()
        self.bytes_exchanged += len(data)
        try:
            return wire.decode_reply(data)
        except ValueError as error:
            raise RadioError(f"{where}: {error}") from error
