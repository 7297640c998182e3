import itertools
import zlib

import numpy as np
import pytest
from scipy.special import erfc

from slotpack.modem.phy import channel, coding, qam, trellis
from slotpack.modem.phy.arrays import compiled
from slotpack.modem.phy.coding import block_code, labels_of, message_bytes
from slotpack.modem.phy.fourier import plan_fourier, transformed
from slotpack.modem.phy.ladder import BITS_PER_CELL, LADDER
from slotpack.modem.phy.messages import SLOT_NAME, known_cells, masks_of, passes_crc
from slotpack.modem.phy.ofdm import analyse
from slotpack.modem.phy.slots import SlotCodec
from slotpack.modem.phy.survey import survey
from slotpack.radio.pluto.profile import STOCK_PLUTO

from .phy_air import LINK, Conditions, play, receive

CODEC = SlotCodec(5000, 0.4, STOCK_PLUTO)


@compiled
def labels(code, message, cell_count):
    return labels_of(code, message, cell_count)


@compiled
def decode_in_place(soft, steps, overlap):
    return trellis.decode(soft, steps, overlap)


@compiled
def decode_hastily(code, soft_bits):
    return coding.decode(code, soft_bits, True)


@compiled
def transform(rows, plan, inverse):
    return transformed(rows, plan, inverse)


@compiled
def crc_passes(name, message):
    return passes_crc(name, message)


def decode(soft):
    places, size = trellis.soft_places(soft.size // 3)
    arranged = np.zeros(size, np.int16)
    arranged[places.ravel()] = soft
    return decode_in_place(arranged, len(places), trellis.MAX_OVERLAP_STEPS)


def viterbi(soft):
    """The textbook's, in one pass over the whole codeword."""
    registers = np.arange(128)  # the newest bit is the lowest
    taps = [int(f"{generator:07b}"[::-1], 2) for generator in (0o133, 0o171, 0o165)]
    signs = 1 - 2 * (np.bitwise_count(registers[:, None] & taps) & 1).astype(int)
    metrics, choices = np.where(np.arange(64), -1e9, 0), []
    for step in soft.reshape(-1, 3):
        ways = (metrics[registers >> 1] + signs @ step).reshape(2, 64)
        metrics = ways.max(axis=0)
        choices.append(ways.argmax(axis=0))
    state, bits = 0, []
    for oldest in reversed(choices):
        bits.append(state & 1)
        state = state >> 1 | oldest[state] << 5
    return np.packbits(bits[:5:-1])


def convolved(message):
    bits = np.unpackbits(message).astype(int)
    taps = [[int(bit) for bit in f"{generator:07b}"] for generator in (0o133, 0o171, 0o165)]
    return np.array([np.convolve(bits, row) % 2 for row in taps])


@pytest.mark.parametrize("slot_samples", [1500, 2017, 5000])
@pytest.mark.parametrize("rung", LADDER, ids=lambda rung: rung.name)
def test_each_bit_of_a_label_is_the_textbook_convolutions_that_the_decoder_takes_it_for(rung, slot_samples):
    layout = SlotCodec(slot_samples, 0.4, STOCK_PLUTO).layout
    code, message = block_code(layout, rung), np.random.default_rng(0).bytes(message_bytes(layout, rung))
    message, (places, size) = np.frombuffer(bytearray(message), np.uint8), trellis.soft_places(code.steps)
    at_decoder, expected = np.zeros(size, int), np.zeros((code.bits_per_cell, layout.is_pilot.size), int)
    at_decoder[places] = convolved(message).T
    expected.flat[code.soft_sources] = at_decoder[code.soft_targets]
    assert np.array_equal(labels(code, message, layout.is_pilot.size), 2 ** np.arange(code.bits_per_cell) @ expected)


@pytest.mark.parametrize("rung", LADDER, ids=lambda rung: rung.name)
def test_the_hasty_decoder_reads_bits_that_are_all_right_but_unevenly_sure(rung):
    """As on a channel with echoes. Each failure would cost the slot a second, slower decoding."""
    layout, rng = CODEC.layout, np.random.default_rng(0)
    code = block_code(layout, rung)
    for _ in range(20):
        message = rng.integers(256, size=message_bytes(layout, rung), dtype=np.uint8)
        bits = labels(code, message, layout.is_pilot.size) >> np.arange(code.bits_per_cell)[:, None] & 1
        soft = ((1 - 2 * bits) * rng.uniform(0.3, 1.7, bits.shape)).astype(np.float32)
        assert np.array_equal(decode_hastily(code, soft), message)


def test_the_decoder_finds_what_brute_force_does():
    rng = np.random.default_rng(0)
    signs = np.array([1 - 2 * convolved(np.array([byte], np.uint8)).T.ravel() for byte in range(256)])
    for _ in range(200):
        soft = rng.integers(-trellis.MAX_SOFT_BIT, trellis.MAX_SOFT_BIT + 1, signs.shape[1], dtype=np.int16)
        scores = signs @ soft
        assert scores[decode(soft)[0]] == scores.max()


@pytest.mark.parametrize("size_bytes", [3, 31, 32, 400])
def test_decoding_in_segments_finds_what_one_pass_does_even_where_that_is_wrong(size_bytes):
    rng = np.random.default_rng(size_bytes)
    message = rng.integers(256, size=size_bytes, dtype=np.uint8)
    signs = 1 - 2 * convolved(message).T.ravel()
    soft = np.rint(50 * (signs + 1.3 * rng.standard_normal(signs.size))).astype(int)
    assert np.array_equal(decode(soft), viterbi(soft))
    assert size_bytes < 400 or not np.array_equal(viterbi(soft), message)


@pytest.mark.parametrize("size", [160, 168, 176, 180, 192, 196, 200])
def test_the_fourier_transform_is_numpys(size):
    rows = np.random.default_rng(0).standard_normal((3, 2 * size), np.float32).view(np.complex64)
    assert transform(rows, plan_fourier(size), False) == pytest.approx(np.fft.fft(rows), abs=3e-5)
    assert transform(rows, plan_fourier(size), True) == pytest.approx(np.fft.ifft(rows), abs=2e-7)


@pytest.mark.parametrize("size_bytes", [*range(18), 1777])
def test_the_crc_is_zlibs_and_sees_a_wrong_bit_anywhere(size_bytes):
    name, payload = SLOT_NAME.pack(LINK, 2**40 + 7), np.random.default_rng(size_bytes).bytes(size_bytes)
    message = np.frombuffer(payload + zlib.crc32(name + payload).to_bytes(4), np.uint8).copy()
    assert crc_passes(name, message) and not crc_passes(SLOT_NAME.pack(LINK, 7), message)
    for place in range(message.size):
        assert not crc_passes(name, message ^ (np.arange(message.size) == place))


def test_the_largest_soft_bits_do_not_overflow_the_path_metrics():
    message = np.random.default_rng(0).integers(256, size=5000, dtype=np.uint8)
    soft = (1 - 2 * convolved(message).T.ravel()) * trellis.MAX_SOFT_BIT
    soft[::17] *= -1
    assert np.array_equal(decode(soft), message)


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


@compiled
def soft_bits_of(layout, code, samples, name, carrier_offset, clock_error, leak_offset):
    masks = masks_of(layout, name)
    known, soft = known_cells(layout, masks, False), np.empty((code.bits_per_cell,) + masks.shape, np.float32)
    spectra = analyse(layout, samples, 0, len(masks), carrier_offset, clock_error, leak_offset)
    surveyed = channel.as_surveyed(spectra, survey(spectra, layout.response_basis, known))
    fit = channel.fit_pilots(spectra, layout.response_basis, known, surveyed)
    qam.soft_bits(fit.bins, spectra.first, fit.response, fit.turns, fit.noise, code.half_spacing, masks, 0, soft)
    return soft


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("QPSK", 0), ("QPSK", 9), ("16-QAM", 8), ("16-QAM", 16), ("64-QAM", 14), ("64-QAM", 22)]
)
def test_uncoded_errors_are_within_1_db_of_theory(modulation, snr_db):
    """The signs of the soft bits that reach the decoder, against the bits that left the encoder."""
    rung = next(index for index, rung in enumerate(LADDER) if rung.modulation == modulation)
    layout, bits, rng = CODEC.layout, BITS_PER_CELL[modulation], np.random.default_rng(0)
    code, errors = block_code(layout, LADDER[rung]), []
    for counter in range(20):
        payload = rng.bytes(CODEC.payload_bytes(rung))
        crc = zlib.crc32(SLOT_NAME.pack(LINK, counter) + payload).to_bytes(4)
        sent_labels = labels(code, np.frombuffer(bytearray(payload + crc), np.uint8), layout.is_pilot.size)
        sent_bits = (sent_labels >> np.arange(bits)[:, None] & 1).reshape(bits, *layout.is_pilot.shape)
        sent = CODEC.modulate(LINK, counter, rung, payload)
        samples, alignment, *_ = receive(CODEC, sent, Conditions(snr_db, other_link_share=0), rng)
        soft = soft_bits_of(layout, code, samples, SLOT_NAME.pack(LINK, counter), *alignment[:3])
        errors.append(((soft < 0) != sent_bits)[:, ~layout.is_pilot].mean())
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
