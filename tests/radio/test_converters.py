"""The compiled conversions against NumPy's."""

from types import SimpleNamespace

import numpy as np
import pytest

from slotpack.radio.converters import from_adc_counts, to_dac_counts
from slotpack.radio.interface import RadioError
from slotpack.radio.pluto.profile import STOCK_PLUTO

RADIO = SimpleNamespace(name="r", profile=STOCK_PLUTO)


def out_of_line_and_read_only(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1)


@pytest.mark.parametrize("stored", [np.asarray, list, out_of_line_and_read_only, lambda row: row.repeat(2)[::2]])
def test_samples_round_to_the_nearest_count_however_they_are_stored(stored):
    components = np.array([1, -1, *np.random.default_rng(0).uniform(-1, 1, 2000)], np.float32)
    counts = to_dac_counts(RADIO, stored(components.view(np.complex64)))
    assert counts.dtype == np.int16
    np.testing.assert_array_equal(counts, np.rint(components * np.float32(32767)))


@pytest.mark.parametrize("bad", [1.0001, -1.0001j, np.nan, complex(0, np.nan), np.inf, -1e30])
@pytest.mark.parametrize("place", [0, 50, 100])
def test_one_sample_past_full_scale_is_refused(bad, place):
    samples = np.zeros(101, np.complex64)
    samples[place] = bad
    with pytest.raises(RadioError, match="above full scale"):
        to_dac_counts(RADIO, samples)


@pytest.mark.parametrize("stored", [np.asarray, out_of_line_and_read_only])
def test_every_count_becomes_its_share_of_full_scale(stored):
    counts = np.arange(-2048, 2048, dtype=np.int16)
    np.testing.assert_array_equal(
        from_adc_counts(stored(counts), STOCK_PLUTO), (counts[::2] + 1j * counts[1::2]) / 2048
    )
