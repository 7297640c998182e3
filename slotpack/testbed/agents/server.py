"""The agent: lends this host's radios to one controller each, and silences them when it goes quiet."""

import logging
import queue
import socket
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zmq
from zmq.auth.thread import ThreadAuthenticator

from slotpack.radio.interface import RadioError
from slotpack.radio.marking import MarkableRadio
from slotpack.radio.streaming import StreamingRadio, try_flags
from slotpack.station.messages import HostRefusal
from slotpack.station.stepped import LocalSteppedStation
from slotpack.station.streamed.orders import Interface
from slotpack.testbed.agents import messages as wire
from slotpack.testbed.agents.keys import ALLOW_LIST, load_key
from slotpack.testbed.agents.limited_radio import LimitedRadio, Limits
from slotpack.testbed.agents.messages import Reply, Request, Status
from slotpack.testbed.agents.slot_reports import pack_reports
from slotpack.testbed.agents.stream_desk import StreamDesk
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.signals import on_suspend_request, suspend
from slotpack.testbed.scenario.schema.radios import RfSection

LEASE_S = 1.5
_POLL_MS = 50
_log = logging.getLogger(__name__)


@dataclass
class _Lease:
    session: bytes
    holder: str
    expires_s: float
    sequence: int = -1
    reply: Reply | None = None  # to `sequence`, kept in case it is asked for again


class _Desk:
    """One radio. Its methods run on `worker`."""

    def __init__(self, open_radio: Callable[[], StreamingRadio], limits: Limits, worker: ThreadPoolExecutor) -> None:
        self.worker = worker
        self.lease: _Lease | None = None
        self._open_radio = open_radio
        self._own_limits = self._limits = limits
        self._held: tuple[StreamingRadio, LimitedRadio, LocalSteppedStation] | None = None
        self._stream: StreamDesk | None = None

    def open(self, amplifier_db: float = 0.0) -> bytes:
        """A controller may declare a stronger amplifier than this agent knows of, never a weaker one."""
        self.silence()
        self._limits = self._own_limits._replace(amplifier_db=max(amplifier_db, self._own_limits.amplifier_db))
        device = self._open_radio()
        radio = LimitedRadio(device, self._limits)
        self._held = device, radio, LocalSteppedStation(radio)
        return wire.encode(device.profile)

    def silence(self) -> None:
        held, self._held = self._held, None
        stream, self._stream = self._stream, None
        if stream:
            stream.station.release()
        if held:
            held[0].close()

    def perform(self, command: wire.AnyCommand) -> wire.Value:
        if isinstance(command, wire.Claim):
            return self.open(command.amplifier_db)
        if isinstance(command, wire.Release):
            self.silence()
            return None
        if not self._held:
            raise RadioError("the radio is not open")
        device, radio, station = self._held
        if isinstance(command, wire.StreamCommand):
            self._stream = self._stream or StreamDesk(device, self._limits)
            return self._stream.perform(command)
        if self._stream:  # a setting changed behind the station's back could pass the limits
            raise RadioError("the radio is streaming; release it first")
        match command:
            case wire.Configure(frequency_hz, sample_rate_hz):
                radio.configure(frequency_hz, sample_rate_hz)
            case wire.SetRxGain(rx_gain_db):
                radio.set_rx_gain_db(rx_gain_db)
            case wire.SetTxGain(tx_gain_db):
                radio.set_tx_gain_db(tx_gain_db)
            case wire.TransmitCyclic(samples):
                radio.transmit_cyclic(np.frombuffer(samples, np.complex64))
            case wire.Capture(count):
                return radio.capture(count).astype("<c8").tobytes()
            case wire.Undisturbed():
                return radio.undisturbed()
            case wire.SwapMark(mark_deg) if isinstance(device, MarkableRadio):  # simulated radios are all distinct
                return device.swap_mark(mark_deg)
            case wire.Ranges():
                return radio.ranges()
            case wire.TryFlags():
                return wire.encode(try_flags(device))
            case wire.Prepare(role):
                station.prepare(role)
            case wire.SetShare(share):
                sent = float(station.set_share(share))
                return None if sent == share else sent
            case wire.ChooseGain(expected_mw):
                station.choose_gain(expected_mw)
            case wire.Tones(step):
                return wire.encode(station.tones(step))
            case wire.MeasureNoise():
                return station.measure_noise_mw()
            case wire.Sound(link, expected_ppm):
                return station.sound(link, expected_ppm)
            case wire.MeasureSlots(starts_frame, shares, count):
                return b"".join(map(pack_reports, station.measure_slots(starts_frame, shares, count)))
        return None


class Agent:
    """`openers` give each radio, muted. Simulated radios share a medium, so they need `concurrent` off."""

    def __init__(
        self,
        openers: Mapping[str, Callable[[], StreamingRadio]],
        rf: RfSection,
        concurrent: bool,
        tx_references_db: Mapping[str, float] | None = None,
        interfaces: Mapping[str, Interface] | None = None,
    ) -> None:
        shared = ThreadPoolExecutor(1)
        amplifiers_db, interfaces = tx_references_db or {}, interfaces or {}
        limits = {name: Limits(rf, amplifiers_db.get(name, 0.0), interfaces.get(name)) for name in openers}
        self._desks = {
            name: _Desk(opener, limits[name], ThreadPoolExecutor(1) if concurrent else shared)
            for name, opener in openers.items()
        }
        self._finished: queue.SimpleQueue[tuple[bytes, _Lease, Reply]] = queue.SimpleQueue()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._suspend_wanted = threading.Event()

    def serve(self, address: str, keys: Path, on_listening: Callable[[str], None]) -> None:
        """Returns only by an exception, such as Ctrl-C, with every radio silenced."""
        public, secret = load_key(keys / "agent.key_secret")
        if not [load_key(path) for path in (keys / ALLOW_LIST).glob("*.key")]:
            raise InputError(f"{keys / ALLOW_LIST}: expected the public key of at least one controller")
        context = zmq.Context()
        guard = ThreadAuthenticator(context)
        guard.start()
        router = context.socket(zmq.ROUTER)
        try:
            guard.configure_curve("*", keys / ALLOW_LIST)
            router.curve_publickey, router.curve_secretkey, router.curve_server = public, secret, True
            router.maxmsgsize, router.linger = wire.MAX_REQUEST_BYTES, 0
            router.router_handover = True  # a controller that reconnects replaces its dead connection
            router.tcp_keepalive, router.tcp_keepalive_idle = 1, 60
            try:
                router.bind(address)
            except zmq.ZMQError as error:
                raise InputError(f"cannot listen on {address}: {error}") from error
            self._silence_on_start()
            with on_suspend_request(self._suspend_wanted.set):
                on_listening(router.getsockopt_string(zmq.LAST_ENDPOINT))
                self._loop(router)
        finally:
            self._end_every_lease()
            router.close()
            guard.stop()
            context.term()

    def _end_every_lease(self) -> None:
        for desk in self._desks.values():
            desk.lease = None
        for done in [desk.worker.submit(desk.silence) for desk in self._desks.values()]:
            done.result()

    def _silence_on_start(self) -> None:
        for desk, opened in [(desk, desk.worker.submit(desk.open)) for desk in self._desks.values()]:
            if error := opened.exception():
                _log.warning("%s", error)
            desk.worker.submit(desk.silence).result()

    def _loop(self, router: "zmq.Socket[bytes]") -> None:
        poller = zmq.Poller()
        poller.register(router, zmq.POLLIN)
        poller.register(self._wake_reader.fileno(), zmq.POLLIN)
        while True:
            ready = dict(poller.poll(_POLL_MS))
            if self._suspend_wanted.is_set():
                self._end_every_lease()
                self._suspend_wanted.clear()
                suspend()
            self._expire_leases()
            if self._wake_reader.fileno() in ready:
                self._wake_reader.recv(1)
                peer, lease, finished = self._finished.get()
                if lease.sequence == finished.sequence:
                    lease.reply = finished
                _send(router, peer, finished)
            if router in ready:
                peer, *parts = router.recv_multipart()
                try:
                    reply = self._handle(peer, wire.decode_request(b"".join(parts)))
                except ValueError as error:
                    reply = _reply(-1, Status.FAILED, str(error))
                if reply:
                    _send(router, peer, reply)

    def _expire_leases(self) -> None:
        for name, desk in self._desks.items():
            if desk.lease and desk.lease.expires_s < time.monotonic():
                _log.warning("silencing radio %r: nothing heard from %r", name, desk.lease.holder)
                desk.lease = None
                desk.worker.submit(desk.silence)

    def _handle(self, peer: bytes, request: Request) -> Reply | None:
        command, sequence, expires_s = request.command, request.sequence, time.monotonic() + LEASE_S
        session = peer[: wire.SESSION_BYTES]
        desk = next((desk for desk in self._desks.values() if desk.lease and desk.lease.session == session), None)
        if isinstance(command, wire.Claim) and not desk:
            desk = self._desks.get(command.radio)
            if not desk:
                return _reply(sequence, Status.FAILED, f"it serves {', '.join(self._desks)}, not {command.radio!r}")
            if desk.lease:
                return _reply(sequence, Status.FAILED, f"the radio is held by {desk.lease.holder}")
            desk.lease = _Lease(session, command.holder, expires_s)
        if not desk or not desk.lease:
            status = Status.SEND_AGAIN if isinstance(command, wire.Enquire) else Status.NOT_CLAIMED
            return None if isinstance(command, wire.Heartbeat) else _reply(sequence, status)
        lease = desk.lease
        lease.expires_s = expires_s
        if isinstance(command, wire.Heartbeat) or sequence < lease.sequence:
            return None
        if sequence == lease.sequence and not lease.reply:
            return _reply(sequence, Status.WORKING)
        if isinstance(command, wire.Enquire):  # a reply that is merely on its way gets there before this one
            return _reply(sequence, Status.SEND_AGAIN)
        if sequence == lease.sequence:  # a repeat is answered, never performed twice
            return lease.reply
        lease.sequence, lease.reply = sequence, None
        if isinstance(command, wire.Release):
            desk.lease = None
        desk.worker.submit(self._perform, peer, desk, lease, request)
        return None

    def _perform(self, peer: bytes, desk: _Desk, lease: _Lease, request: Request) -> None:
        try:
            reply = Reply(wire.PROTOCOL_VERSION, request.sequence, Status.DONE, desk.perform(request.command))
        except HostRefusal as error:
            reply = _reply(request.sequence, Status.HOST_REFUSED, str(error))
        except Exception as error:  # whatever one request does, the agent carries on
            reply = _reply(request.sequence, Status.FAILED, str(error) or repr(error))
        self._finished.put((peer, lease, reply))
        self._wake_writer.send(b".")


def _send(router: "zmq.Socket[bytes]", peer: bytes, reply: Reply) -> None:
    router.send(peer, zmq.SNDMORE)
    router.send(wire.encode(reply))


def _reply(sequence: int, status: Status, error: str = "") -> Reply:
    return Reply(wire.PROTOCOL_VERSION, sequence, status, None, error)
