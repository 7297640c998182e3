import numpy as np
import pytest

from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.phy.slots import PEAK, Alignment, SlotCodec
from slotpack.radio.pluto.profile import STOCK_PLUTO

from .phy_air import LINK, Conditions, play, receive

CODEC = SlotCodec(5000, 0.4, STOCK_PLUTO)
TOP = len(LADDER) - 1
ALIGNED = Alignment(0.0, 0.0, 0.01)


def outcomes(rung, conditions, count, codec=CODEC, half_width=0.4):
    rng = np.random.default_rng(7)
    return [play(codec, rung, conditions, rng, half_width) for _ in range(count)]


def interference_errors_db(played):
    return np.abs([10 * np.log10(one.reading.interference / one.interference) for one in played])


def deviations(played, name):
    """The rms error, in the standard deviations that the readings claim."""
    misses = [getattr(one.reading, name) - getattr(one, name) for one in played]
    return np.mean((np.array(misses) / [getattr(one.reading, f"{name}_error") for one in played]) ** 2) ** 0.5


@pytest.mark.parametrize("slot_samples", [2000, 3333, 5000, 100_000])
@pytest.mark.parametrize("rung", [None, TOP])
def test_a_slot_has_small_guards_unit_power_and_limited_peaks(slot_samples, rung):
    codec = SlotCodec(slot_samples, 0.3, STOCK_PLUTO)
    samples, active = codec.modulate(1, 2, rung), codec.layout.active
    assert samples.shape == (slot_samples,) and samples.dtype == np.complex64
    assert not samples[:10].any() and not samples[-10:].any()
    assert np.count_nonzero(samples) >= 0.975 * slot_samples
    assert np.mean(np.abs(samples[active]) ** 2) == pytest.approx(1, abs=1e-3)
    assert np.abs(samples).max() <= PEAK
    spectrum = np.abs(np.fft.fft(samples)) ** 2
    assert spectrum[np.abs(np.fft.fftfreq(slot_samples)) > 0.3].sum() < 0.01 * spectrum.sum()


def test_rare_peaks_are_limited():
    peaks = [np.abs(CODEC.modulate(0, counter, None)).max() for counter in range(300)]
    assert 0.999 * PEAK < max(peaks) <= PEAK


@pytest.mark.parametrize("rung", [None, 0, TOP])
def test_links_and_slots_look_like_noise_to_each_other(rung):
    slots = np.array([CODEC.modulate(link, counter, rung) for link in (0, 1) for counter in (0, 1, 2**32)])
    assert np.abs(slots @ slots.conj().T / 5000 - np.eye(6)).max() < 0.06


@pytest.mark.parametrize("sinr_db", [0, 55])  # the second leaves the leak and DC far above the noise
def test_listening_counts_everything_but_dc_and_the_own_leak(sinr_db):
    conditions = Conditions(sinr_db, 0.3, tone_share=0.3, carrier_error=5e-5, level_dbfs=-8, silent=True)
    played = outcomes(None, conditions, 20)
    assert interference_errors_db(played).max() < 0.15
    assert all(one.reading.signal == 0 and one.reading.payload is None for one in played)


def test_listening_states_the_scatter_of_steady_noise():
    played = outcomes(None, Conditions(0, 0, silent=True), 100)
    readings = np.array([(one.reading.interference, one.reading.interference_error) for one in played])
    assert readings[:, 0].std() == pytest.approx(readings[:, 1].mean(), rel=0.25)


@pytest.mark.parametrize("rung", [None, 3, TOP])
@pytest.mark.parametrize("sinr_db", [-10, 2, 14, 25])
def test_powers_are_accurate_whether_or_not_the_crc_passes(rung, sinr_db):
    played = outcomes(rung, Conditions(sinr_db, 0.5, multipath=True), 30)
    assert np.quantile(interference_errors_db(played), 0.95) < 0.4
    assert deviations(played, "interference") < 1.4
    assert 0.6 < deviations(played, "signal") < 1.5


@pytest.mark.parametrize(("rung", "sinr_db", "count"), [(None, -25, 400), (TOP, -20, 400)])
def test_a_weighted_mean_of_weak_signals_is_unbiased(rung, sinr_db, count):
    played = outcomes(rung, Conditions(sinr_db, 0.5, tone_share=0.2, carrier_error=5e-5), count)
    ratios = np.array([(one.reading.signal, one.reading.signal_error) / one.signal for one in played])
    weights = ratios[:, 1] ** -2
    assert ratios[:, 0].min() < 0
    assert abs(np.average(ratios[:, 0], weights=weights) - 1) < 3 * weights.sum() ** -0.5 < 0.2


@pytest.mark.parametrize(("slot_samples", "half_width"), [(2000, 0.4), (5000, 0.15), (12_345, 0.3), (100_000, 0.4)])
def test_the_top_rung_survives_the_worst_alignment_and_a_strong_leak(slot_samples, half_width):
    codec = SlotCodec(slot_samples, half_width, STOCK_PLUTO)
    played = outcomes(
        TOP, Conditions(25, carrier_error=5e-5, leak_db=-15), 1 + 30_000 // slot_samples, codec, half_width
    )
    assert all(one.reading.payload == one.sent for one in played)
    assert np.median(interference_errors_db(played)) < 0.3


@pytest.mark.parametrize("foreign", [{"tone_share": 0.98}, {"burst_share": 0.98}])
def test_a_tone_or_burst_far_past_the_threshold_does_not_kill_a_slot(foreign):
    played = outcomes(3, Conditions(LADDER[3].min_sinr_db - 10, 0, **foreign), 30)
    assert sum(one.reading.payload == one.sent for one in played) >= 28
    assert np.quantile(interference_errors_db(played), 0.9) < 0.4


@pytest.mark.parametrize("rung", [None, TOP])
def test_removing_the_tones_leaves_no_trace_in_the_smallest_slot(rung):
    played = outcomes(rung, Conditions(25, 0.5), 80, SlotCodec(2000, 0.15, STOCK_PLUTO), 0.15)
    assert np.quantile(interference_errors_db(played), 0.95) < 0.4


@pytest.mark.parametrize("leak_offset", [0, 2e-5, 6e-5, 2e-4])
@pytest.mark.parametrize("level_dbfs", [-15, -40])
def test_the_leak_may_lie_near_dc(leak_offset, level_dbfs):
    conditions = Conditions(24, leak_db=-20, leak_offset=leak_offset, level_dbfs=level_dbfs)
    played = outcomes(TOP, conditions, 12)
    assert all(one.reading.payload == one.sent for one in played)
    assert interference_errors_db(played + outcomes(None, conditions, 12)).max() < 0.4


@pytest.mark.parametrize("rung", [None, 3])
def test_what_is_left_of_other_radios_leaks_is_not_read_as_interference(rung):
    codec, rng, errors_db = SlotCodec(2000, 0.4, STOCK_PLUTO), np.random.default_rng(0), []
    for counter in range(40):
        samples, alignment, _, interference = receive(codec, codec.modulate(LINK, counter, rung), Conditions(30), rng)
        offsets = rng.uniform(-0.05, 0.05, 3)
        leaks = (10 * interference) ** 0.5 * np.exp(2j * np.pi * (np.outer(np.arange(2000), offsets) + rng.random(3)))
        told = alignment._replace(other_leaks=tuple(offsets + 1e-5))
        reading = codec.demodulate(samples + leaks.sum(axis=1), LINK, counter, rung, told)
        errors_db.append(10 * np.log10(reading.interference / interference))
    assert abs(np.mean(errors_db)) < 1


def test_the_leak_may_lie_on_dc():
    samples = 0.05 * CODEC.modulate(0, 0, TOP, b"hello") + 0.1
    reading = CODEC.demodulate(samples, 0, 0, TOP, Alignment(0, 0, 0))
    assert reading.payload == b"hello".ljust(CODEC.payload_bytes(TOP), b"\0")
    assert reading.signal == pytest.approx(0.05**2, rel=0.02)
    assert reading.interference < 1e-4 * reading.signal


@pytest.mark.parametrize(("link", "counter", "rung"), [(1, 5, 2), (0, 6, 2), (0, 5, 3), (0, 5, None)])
def test_a_payload_is_bound_to_its_link_slot_and_rung(link, counter, rung):
    assert CODEC.demodulate(0.1 * CODEC.modulate(0, 5, 2, b"x"), link, counter, rung, ALIGNED).payload is None


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("rung", [None, 0])
def test_a_dead_receiver_reads_as_quantisation_noise(level, rung):
    samples = np.full(5000, level, np.complex64)
    for reading in (CODEC.demodulate(samples, 0, 0, rung, ALIGNED), CODEC.listen(samples, ALIGNED)):
        assert abs(reading.signal) < 1e-9 and 0 < reading.interference < 1e-7
        assert reading.payload is None and not reading.clipped


def test_clipping_is_reported():
    samples = np.clip(0.6 * CODEC.modulate(0, 0, 0).view(np.float32), -1, 2047 / 2048).view(np.complex64)
    assert CODEC.demodulate(samples, 0, 0, 0, ALIGNED).clipped and CODEC.listen(samples, ALIGNED).clipped


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SlotCodec(100, 0.4, STOCK_PLUTO), "whole number of samples"),
        (lambda: SlotCodec(5000, 0.05, STOCK_PLUTO), "half_width"),
        (lambda: CODEC.payload_bytes(-1), "rung"),
        (lambda: CODEC.modulate(0, -1, 0), "counter"),
        (lambda: CODEC.modulate(0, 0, 0, bytes(5000)), "holds"),
        (lambda: CODEC.modulate(0, 0, None, b"x"), "probe"),
        (lambda: CODEC.listen(np.zeros(4999), ALIGNED), "5000 samples"),
        (lambda: CODEC.listen(np.full(5000, np.nan), ALIGNED), "finite"),
        (lambda: CODEC.demodulate(np.zeros(5000), 0, 0, 0, Alignment(0, 0.01, 0)), "clock error"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
