import itertools

import numpy as np
import pytest
from scipy.special import erfc

from slotpack.modem.phy import qam, trellis
from slotpack.modem.phy.coding import BlockCode
from slotpack.modem.phy.ladder import BITS_PER_CELL, LADDER
from slotpack.modem.phy.slots import SlotCodec
from slotpack.radio.pluto.profile import STOCK_PLUTO

from .phy_air import LINK, Conditions, play, receive

CODEC = SlotCodec(5000, 0.4, STOCK_PLUTO)


def convolved(message):
    bits = np.unpackbits(message).astype(int)
    taps = [[int(bit) for bit in f"{generator:07b}"] for generator in (0o133, 0o171, 0o165)]
    return np.array([np.convolve(bits, row) % 2 for row in taps])


def test_the_encoder_is_the_textbook_convolution():
    message = np.random.default_rng(0).integers(256, size=50, dtype=np.uint8)
    assert np.array_equal(trellis.encode(message)[:, :-1], convolved(message))


def test_the_decoder_finds_what_brute_force_does():
    rng = np.random.default_rng(0)
    signs = np.array([1 - 2 * convolved(np.array([byte], np.uint8)).T.ravel() for byte in range(256)])
    for _ in range(200):
        soft = rng.integers(-trellis.MAX_SOFT_BIT, trellis.MAX_SOFT_BIT + 1, signs.shape[1], dtype=np.int16)
        scores = signs @ soft
        assert scores[trellis.decode(soft)[0]] == scores.max()


def test_path_metrics_may_wrap_round():
    message = np.random.default_rng(0).integers(256, size=5000, dtype=np.uint8)
    soft = (1 - 2 * convolved(message).T.ravel()) * trellis.MAX_SOFT_BIT
    soft[::17] *= -1
    assert np.array_equal(trellis.decode(soft.astype(np.int16)), message)


def gray_bit_error_rate(bits_per_cell, snr):
    """Exact for square QAM in Gaussian noise: every decision region of one axis, weighted by its wrong bits."""
    levels = 2 ** (bits_per_cell // 2)
    spacing = (1.5 * snr / (levels**2 - 1)) ** 0.5
    wrong_bits = 0
    for sent, decided in itertools.permutations(range(levels), 2):
        distance = 2 * abs(sent - decided)
        beyond = erfc((distance + 1) * spacing) if 0 < decided < levels - 1 else 0
        differing = (sent ^ sent >> 1 ^ decided ^ decided >> 1).bit_count()
        wrong_bits += differing * (erfc((distance - 1) * spacing) - beyond) / 2
    return wrong_bits / (levels * bits_per_cell / 2)


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("QPSK", 0), ("QPSK", 9), ("16-QAM", 8), ("16-QAM", 16), ("64-QAM", 14), ("64-QAM", 22)]
)
def test_uncoded_errors_are_within_1_db_of_theory(modulation, snr_db, monkeypatch):
    """The signs of the soft bits that reach the decoder, against the bits that left the encoder."""
    rung = next(index for index, rung in enumerate(LADDER) if rung.modulation == modulation)
    layout, bits, rng = CODEC.layout, BITS_PER_CELL[modulation], np.random.default_rng(0)
    labels, softs, encode, decode = [], [], BlockCode.encode, BlockCode.decode
    monkeypatch.setattr(BlockCode, "encode", lambda code, message: labels.append(encode(code, message)) or labels[-1])
    monkeypatch.setattr(BlockCode, "decode", lambda code, soft: softs.append(soft) or decode(code, soft))
    errors = []
    for counter in range(20):
        sent = CODEC.modulate(LINK, counter, rung, rng.bytes(CODEC.payload_bytes(rung)))
        sent_bits = labels[-1] >> np.arange(bits)[:, None, None] & 1
        samples, alignment, *_ = receive(CODEC, sent, Conditions(snr_db, other_link_share=0), rng)
        CODEC.demodulate(samples, LINK, counter, rung, alignment)
        errors.append(((softs[-1] < 0) != sent_bits)[:, ~layout.is_pilot].mean())
    # The noise fills 0.9 of the sample rate, and the signal only its subcarriers.
    cell_snr = 10 ** (snr_db / 10) * 0.9 * layout.fft_size / layout.subcarriers.size
    assert (
        gray_bit_error_rate(bits, cell_snr * 10**0.01) < np.mean(errors) < gray_bit_error_rate(bits, cell_snr / 10**0.1)
    )


@pytest.mark.parametrize("bits_per_cell", BITS_PER_CELL.values())
def test_neighbouring_points_differ_in_one_bit(bits_per_cell):
    points = qam.constellation(bits_per_cell)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    near = np.isclose(np.abs(np.subtract.outer(points, points)), 2 * qam.half_spacing(bits_per_cell))
    assert {int(one ^ other).bit_count() for one, other in np.argwhere(near)} == {1}


def lost_slots(rung, sinr_db, count):
    rng = np.random.default_rng(100 + rung)
    played = (play(CODEC, rung, Conditions(sinr_db), rng) for _ in range(count))
    return sum(one.reading.payload != one.sent for one in played)


@pytest.mark.slow
def test_the_stored_thresholds_hold_and_are_not_timid():
    lost = [lost_slots(index, rung.min_sinr_db - 1, 100) for index, rung in enumerate(LADDER)]
    assert max(lost) <= 2 and sum(lost) < 0.01 * 100 * len(LADDER)
    assert all(lost_slots(index, rung.min_sinr_db - 4, 6) >= 3 for index, rung in enumerate(LADDER))


def test_each_rung_needs_more_and_carries_more():
    assert LADDER[0].min_sinr_db < 1 and LADDER[-1].modulation == "64-QAM"
    assert np.all(np.diff([rung.min_sinr_db for rung in LADDER]) > 0)
    assert np.all(np.diff([CODEC.payload_bytes(index) for index in range(len(LADDER))]) > 0)
