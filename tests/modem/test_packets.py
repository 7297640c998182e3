import random
import shutil
import socket
import subprocess

import numpy as np
import pytest

from slotpack.modem.packets import (
    MAX_PACKET_BYTES,
    PacketReceiver,
    PacketSender,
    UdpInlet,
    UdpOutlet,
    packet_bytes_per_slot,
)
from slotpack.modem.packets import receiver as receiver_module
from slotpack.modem.packets import sender as sender_module


def cross(sender, receiver, counter, capacity_bytes):
    packets = receiver.accept(sender.fill(counter, capacity_bytes))
    sender.acknowledge(counter, True)
    return packets


@pytest.mark.parametrize("seed", range(24))
def test_every_accepted_packet_arrives_once_intact_and_in_order(seed, monkeypatch):
    """Slots change size, vanish, repeat and overtake; feedback is late, shuffled, repeated, missing or too gloomy."""
    rng = random.Random(seed)
    window_bytes = 2**23
    if seed % 2:  # offsets wrap round many times, and the window fills
        window_bytes = 3000
        for module in (sender_module, receiver_module):
            monkeypatch.setattr(module, "OFFSET_MODULUS", 2**15)
            monkeypatch.setattr(module, "WINDOW_BYTES", window_bytes)
    limit_bytes, lag, loss = rng.choice([5000, 100_000]), rng.choice([1, 30, 300]), rng.choice([0, 0.1, 0.6])
    sender, receiver = PacketSender(limit_bytes, max_pending_slots=320), PacketReceiver()
    accepted, delivered, feedback, repeats = [], [], {}, []
    for counter in range(30_000):
        if counter < 1500:
            packet = rng.randbytes(rng.choice([0, 1, 40, 1500, rng.randrange(4000)]))
            if sender.offer(packet):
                accepted.append(packet)
        elif not sender.held_bytes:
            break
        capacity_bytes = rng.choice([0, 6, 7, 31, 119, 1852])
        payload = sender.fill(counter, capacity_bytes)
        assert len(payload) == capacity_bytes
        arrived = rng.random() >= loss
        if arrived:
            delivered += receiver.accept(payload)
        if rng.random() < 0.2:
            repeats.append(payload)
        if counter % 5 == 0:
            while repeats:
                delivered += receiver.accept(repeats.pop())
        for _ in range(rng.choices([0, 1, 2], [1, 96, 3])[0]):
            feedback.setdefault(counter + rng.randrange(lag), []).append((counter, arrived and rng.random() > 0.1))
        for report in feedback.pop(counter, []):
            sender.acknowledge(*report)
        assert 0 <= sender.backlog_bytes <= sender.held_bytes <= limit_bytes
        assert receiver.held_bytes <= min(limit_bytes, window_bytes + 4002)
    assert len(accepted) > 3 and delivered == list(enumerate(accepted))
    assert sender.held_bytes == sender.backlog_bytes == receiver.held_bytes == 0


@pytest.mark.parametrize(("capacity_bytes", "packet_bytes"), [(31, 1500), (1852, 1), (1852, 1000), (70_000, 9000)])
def test_the_stated_overhead_is_the_real_one(capacity_bytes, packet_bytes):
    sender, receiver = PacketSender(), PacketReceiver()
    for counter in range(100):
        while sender.backlog_bytes < capacity_bytes:
            sender.offer(bytes(packet_bytes))
        cross(sender, receiver, counter, capacity_bytes)
    shortfall = 100 * packet_bytes_per_slot(capacity_bytes, packet_bytes) - receiver.delivered_bytes
    assert -1e-6 < shortfall < packet_bytes


def test_a_lost_piece_is_split_and_goes_before_new_data():
    sender, receiver = PacketSender(), PacketReceiver()
    sender.offer(b"a" * 98)
    sender.fill(0, 500)
    sender.offer(b"b" * 8)
    assert sender.backlog_bytes == 10
    sender.acknowledge(0, False)
    assert sender.backlog_bytes == 110
    assert cross(sender, receiver, 1, 56) == []
    assert cross(sender, receiver, 2, 56) == [(0, b"a" * 98)]
    assert sender.resent_bytes == 100


def test_an_empty_queue_sends_dummy_data_and_a_full_one_refuses():
    sender, receiver = PacketSender(limit_bytes=100), PacketReceiver()
    assert cross(sender, receiver, 0, 50) == []
    assert [sender.offer(bytes(48)) for _ in range(3)] == [True, True, False]
    assert sender.refused_packets == 1
    assert len(cross(sender, receiver, 1, 200)) == 2 and sender.offer(bytes(48))


def test_bad_input_is_named_and_changes_nothing():
    sender, receiver = PacketSender(), PacketReceiver()
    with pytest.raises(ValueError, match="at most"):
        sender.offer(bytes(MAX_PACKET_BYTES + 1))
    sender.offer(b"kept")
    payload = sender.fill(0, 12)
    with pytest.raises(ValueError, match="already filled"):
        sender.fill(0, 12)
    with pytest.raises(ValueError, match="past the end"):
        receiver.accept(payload + payload[:-1])
    with pytest.raises(ValueError, match="outside the window"):
        receiver.accept(payload + b"\x70" + payload[1:])
    assert receiver.accept(payload) == [(0, b"kept")]


@pytest.fixture
def listener():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as opened:
        opened.bind(("127.0.0.1", 0))
        opened.settimeout(5)
        yield opened


def forward(inlet, outlet):
    sender, receiver = PacketSender(), PacketReceiver()
    for datagram in inlet.receive():
        assert sender.offer(datagram)
    counter = 0
    while sender.backlog_bytes:
        assert all(outlet.send(packet.data) for packet in cross(sender, receiver, counter, 366))
        counter += 1


def test_datagrams_cross_from_port_to_port(listener):
    datagrams = [b"", b"one", random.Random(0).randbytes(9000)]
    with UdpInlet(0) as inlet, UdpOutlet(listener.getsockname()[1]) as outlet:
        assert inlet.receive() == []
        for datagram in [b"first", *datagrams]:
            listener.sendto(datagram, ("127.0.0.1", inlet.port))
        assert inlet.receive(1) == [b"first"]
        forward(inlet, outlet)
        assert not outlet.send(bytes(MAX_PACKET_BYTES)) and outlet.dropped_packets == 1
    assert [listener.recv(2**16) for _ in datagrams] == datagrams


@pytest.mark.skipif(not shutil.which("socat"), reason="needs socat")
def test_socat_traffic_crosses_intact(listener, tmp_path):
    content = random.Random(1).randbytes(10_000)
    (tmp_path / "in").write_bytes(content)
    with UdpInlet(0) as inlet, UdpOutlet(listener.getsockname()[1]) as outlet:
        command = ["socat", "-u", "-b", "1000", "OPEN:in", f"UDP4-SENDTO:127.0.0.1:{inlet.port}"]
        subprocess.run(command, cwd=tmp_path, check=True, timeout=30)
        forward(inlet, outlet)
    assert b"".join(listener.recv(2**16) for _ in range(10)) == content


def test_a_port_in_use_or_out_of_range_is_named(listener):
    port = listener.getsockname()[1]
    with pytest.raises(OSError, match=f"cannot open UDP port {port}"):
        UdpInlet(port)
    for end, port in ((UdpInlet, 65536), (UdpOutlet, 0)):
        with pytest.raises(ValueError, match="UDP port must be"):
            end(port)


@pytest.mark.parametrize("surplus", [False, True])
def test_copies_of_lost_bytes_cut_the_wait_and_change_no_packet(surplus):
    def waits(copy_gap_slots):
        rng, sender, receiver = np.random.default_rng(0), PacketSender(copy_gap_slots=copy_gap_slots), PacketReceiver()
        sender.has_surplus, offered, waited, in_flight = surplus, [], [], []
        for counter in range(4000):
            while sender.backlog_bytes < 300:
                offered.append((counter, rng.bytes(rng.integers(1, 200))))
                sender.offer(offered[-1][1])
            payload = sender.fill(counter, int(rng.integers(100, 300)))
            in_flight.append((counter, rng.random() > 0.1))
            for packet in receiver.accept(payload) if in_flight[-1][1] else ():
                assert packet.data == offered[packet.sequence][1]
                waited.append(counter - offered[packet.sequence][0])
            if len(in_flight) > 24:
                sender.acknowledge(*in_flight.pop(0))
        assert len(waited) > 0.97 * len(offered)
        return np.quantile(waited, 0.99)

    assert waits(copy_gap_slots=2) < waits(None) - 10


def test_a_long_queue_of_lost_bytes_is_not_copied():
    sender, receiver = PacketSender(copy_gap_slots=2), PacketReceiver()
    for _ in range(400):
        sender.offer(bytes(100))
    sender.has_surplus = True
    sender.fill(0, 10_000)
    sender.acknowledge(0, False)
    packets = sum(len(receiver.accept(sender.fill(counter, 250))) for counter in range(1, 41))
    assert packets >= 0.9 * 40 * 250 / 102
