"""A radio behind an agent. It is a Radio for raw IQ, and a SteppedStation so that a run keeps its samples there."""

import logging
import math
import os
import platform
import secrets
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import zmq

from slotpack.radio.interface import RadioError, RadioReset, Samples, check_capture_length
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import FlagTrial
from slotpack.station.messages import HostRefusal
from slotpack.station.stepped import SlotReport, SteppedRole
from slotpack.station.stepped_tones import ToneStep
from slotpack.station.tones import ToneReport
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.keys import load_key
from slotpack.testbed.agents.messages import Status
from slotpack.testbed.agents.slot_reports import unpack_reports

FIRST_CONTACT_S = 5.0
AWAY_S = 12.0
_RELEASE_S = 2.0
_LONGEST_CALL_S = 120.0
_LONGEST_PREPARING_S = 1200.0  # the first compiles the modem, which a small host is slow to do
_HEARTBEAT_S = 0.25
_ENQUIRY_MS = 400


class RemoteRadio:
    def __init__(self, name: str, address: str, keys: Path) -> None:
        self.name = name
        self.uri = address
        self._profile: Profile | None = None
        self._own_keys = load_key(keys / "controller.key_secret")
        self._agent_key, _ = load_key(keys / "agent.key")
        self._session = secrets.token_hex(wire.SESSION_BYTES // 2).encode()
        self._sequence = 0
        self._renewed_s = -math.inf  # when the last request that got its answer was sent
        self._share: tuple[float, float] | None = None  # asked for, and sent
        self._claimed = self._lost = False
        self._wants_lease = True
        self._amplifier_db = 0.0
        self._closed = threading.Event()
        self._lock = threading.Lock()
        self._socket = self._connect(b"calls")

    @property
    def profile(self) -> Profile:
        if self._profile is None:
            raise RadioError(f"radio {self.name!r}: is not open")
        return self._profile

    def open(self) -> None:
        threading.Thread(target=self._beat, daemon=True).start()
        self._claim(FIRST_CONTACT_S)

    def declare_amplifier(self, gain_db: float) -> None:
        """Have the agent count it against its own cap. Call it before `configure`."""
        self._amplifier_db = gain_db
        self._claim(FIRST_CONTACT_S)

    def give_up_lease(self) -> None:
        """The agent mutes the radio. The next call claims it again and raises RadioReset."""
        self._wants_lease = False  # so that the lease runs out even if the request is lost
        self._exchange(wire.Release(), _RELEASE_S)

    def check_free(self) -> None:
        """The agent has refused the claim already if another controller holds the radio."""

    def swap_mark(self, mark_deg: float) -> float:
        return float(self.call(wire.SwapMark(float(mark_deg))))

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        self.call(wire.Configure(float(frequency_hz), float(sample_rate_hz)))

    def set_rx_gain_db(self, gain_db: int) -> None:
        self.call(wire.SetRxGain(int(gain_db)))

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        self.call(wire.SetTxGain(None if gain_db is None else float(gain_db)))

    def transmit_cyclic(self, samples: Samples) -> None:
        if 8 * samples.size > wire.MAX_REQUEST_BYTES - 1024:
            raise RadioError(f"radio {self.name!r}: a waveform of {samples.size} samples is too long for an agent")
        self.call(wire.TransmitCyclic(samples.astype("<c8").tobytes()))

    def capture(self, count: int) -> Samples:
        check_capture_length(self.name, count)
        return np.frombuffer(self.call(wire.Capture(int(count))), np.complex64).copy()

    def undisturbed(self) -> bool:
        return bool(self.call(wire.Undisturbed()))

    def ranges(self) -> dict[str, tuple[float, float]]:
        return dict(self.call(wire.Ranges()))

    def try_flags(self) -> FlagTrial:
        try:
            return msgspec.msgpack.decode(self.call(wire.TryFlags()), type=FlagTrial)
        except (msgspec.DecodeError, TypeError) as error:
            raise RadioError(f"radio {self.name!r} at agent {self.uri}: malformed flags: {error}") from error

    def prepare(self, role: SteppedRole) -> None:
        self._share = None
        self.call(wire.Prepare(role))

    def set_share(self, share: float) -> float:
        if not self._share or self._share[0] != share:
            sent = self.call(wire.SetShare(wire.short_share(share)))
            self._share = share, float(share if sent is None else sent)
        return self._share[1]

    def choose_gain(self, expected_mw: float | None = None) -> None:
        self.call(wire.ChooseGain(expected_mw))

    def measure_noise_mw(self) -> float:
        return float(self.call(wire.MeasureNoise()))

    def sound(self, link: int, expected_ppm: float | None = None) -> float | None:
        found_ppm: float | None = self.call(wire.Sound(link, expected_ppm))
        return found_ppm

    def measure_slots(self, starts_frame: bool, shares: Sequence[float], count: int) -> list[list[SlotReport]]:
        command = wire.MeasureSlots(starts_frame, tuple(map(wire.short_share, shares)), count)
        reports = unpack_reports(self.call(command))
        return [reports[slot * len(shares) : (slot + 1) * len(shares)] for slot in range(count)]

    def tones(self, step: ToneStep) -> ToneReport:
        try:
            return msgspec.msgpack.decode(self.call(wire.Tones(step)), type=ToneReport)
        except (msgspec.DecodeError, TypeError) as error:
            raise RadioError(f"radio {self.name!r} at agent {self.uri}: malformed tones: {error}") from error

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

    def _connect(self, purpose: bytes) -> "zmq.Socket[bytes]":
        dealer: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        dealer.curve_publickey, dealer.curve_secretkey = self._own_keys
        dealer.curve_serverkey = self._agent_key
        dealer.routing_id = self._session + purpose
        dealer.linger, dealer.immediate = 0, True
        # These end a connection that a partition has left hanging, so that a new one is tried.
        dealer.tcp_maxrt, dealer.connect_timeout = 3000, 2000
        dealer.sndtimeo = dealer.rcvtimeo = _ENQUIRY_MS
        dealer.connect(self.uri)
        return dealer

    def _beat(self) -> None:
        """On a connection of its own, so that a long waveform cannot hold it up. Requests count as beats too."""
        beat = _encode(0, wire.Heartbeat())
        with self._connect(b"beats") as dealer:
            while not self._closed.wait(_HEARTBEAT_S):
                if self._wants_lease and time.monotonic() > self._renewed_s + _HEARTBEAT_S:
                    with suppress(zmq.Again):
                        dealer.send(beat, zmq.NOBLOCK)

    def _claim(self, patience_s: float) -> None:
        claim = wire.Claim(self.name, f"process {os.getpid()} on {platform.node()}", self._amplifier_db)
        self._wants_lease = True
        described: Any = self._exchange(claim, patience_s).value
        self._claimed = True
        try:
            profile = msgspec.msgpack.decode(described, type=Profile)
        except (msgspec.DecodeError, TypeError) as error:
            raise RadioError(f"radio {self.name!r} at agent {self.uri}: malformed profile: {error}") from error
        if self._profile and profile.serial != self._profile.serial:
            raise RadioError(f"radio {self.name!r}: another radio now answers at {self.uri}")
        self._profile = profile

    def call(self, command: wire.AnyCommand) -> Any:
        reply = self._exchange(command, AWAY_S)
        if reply.status == Status.NOT_CLAIMED:
            self._claim(AWAY_S)
            raise RadioReset(self.name, f"its agent at {self.uri} restarted or lost contact")
        return reply.value

    def _exchange(self, command: wire.AnyCommand, patience_s: float) -> wire.Reply:
        """Send until answered. Only a reply with this request's sequence number counts."""
        where = f"radio {self.name!r} at agent {self.uri}"
        with self._lock:
            self._sequence += 1
            request = due = _encode(self._sequence, command)
            start_s = heard_s = time.monotonic()
            longest_s = _LONGEST_PREPARING_S if isinstance(command, wire.PrepareStream) else _LONGEST_CALL_S
            while not self._lost and time.monotonic() < min(heard_s + patience_s, start_s + longest_s):
                if self._closed.is_set() and not isinstance(command, wire.Release):
                    raise RadioError(f"{where}: is closed")
                try:
                    self._socket.send(due)
                    reply = self._receive(where)
                    while reply.status == Status.WORKING:
                        heard_s = time.monotonic()
                        reply = self._receive(where)
                except zmq.Again:
                    due = _encode(self._sequence, wire.Enquire())
                    continue
                if reply.status == Status.FAILED:
                    raise RadioError(f"{where}: {reply.error}")
                if reply.status == Status.HOST_REFUSED:
                    raise HostRefusal(f"{where}: {reply.error}")
                if reply.status != Status.SEND_AGAIN:
                    self._renewed_s = start_s
                    return reply
                due = request
            self._lost = True
        hint = "" if self._claimed else "; is it running? If so, authentication may be the cause: check the keys"
        raise RadioError(f"{where}: no answer{hint}")

    def _receive(self, where: str) -> wire.Reply:
        """The next reply to the current request. Raises zmq.Again if the agent goes quiet first."""
        while True:
            try:
                reply = wire.decode_reply(self._socket.recv())
            except ValueError as error:
                raise RadioError(f"{where}: {error}") from error
            if reply.sequence in (self._sequence, -1):
                return reply


def _encode(sequence: int, command: wire.AnyCommand) -> bytes:
    return wire.encode(wire.Request(wire.PROTOCOL_VERSION, sequence, command))
