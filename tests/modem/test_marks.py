import numpy as np
import pytest

from slotpack.modem.sync.marks import Beacon, Marker


def noise(rng, count):
    return rng.standard_normal(2 * count).view(complex) / 2**0.5


@pytest.mark.parametrize(
    ("kind", "slots_db", "tone_db", "mark_db"), [("beacon", 20, 20, -9), ("beacon", 40, 30, 6), ("marker", 40, 30, 10)]
)
def test_a_search_finds_a_weak_mark_between_loud_slots_and_under_a_tone(kind, slots_db, tone_db, mark_db):
    mark = Beacon(1, 0.4, 0.06) if kind == "beacon" else Marker(1, 0.4, 512)
    rng, times, found = np.random.default_rng(0), np.arange(20_000), 0
    for frame in range(20):
        start = int(rng.integers(2000, 15_000))
        quiet = np.abs(times - start - (2170 if kind == "beacon" else -400)) < 2200
        samples = noise(rng, times.size) + np.where(quiet, 0, 10 ** (slots_db / 20) * noise(rng, times.size))
        samples += 10 ** (tone_db / 20) * np.exp(2j * np.pi * rng.uniform(-0.05, 0.05) * times)
        samples[start : start + mark.size] += 10 ** (mark_db / 20) * mark.waveform(frame)
        seen = mark.search((1e-3 * samples).astype(np.complex64))
        found += bool(seen and abs(seen.start - start) < 2 and seen.number == frame)
    assert found >= 18
