import numpy as np
import pytest

from slotpack.radio.pluto.fir import lossless_fir_config


def test_the_drivers_filter_fits_the_chip_and_is_flat_and_sharp():
    config = lossless_fir_config()
    taps = np.array([int(line.partition(",")[0]) for line in config.splitlines() if "," in line])
    assert taps.size == 128 and np.abs(taps).max() < 2**15 and len(config) < 4096
    gain_db = 20 * np.log10(np.abs(np.fft.rfft(taps / 2**15 / 4, 8000)) + 1e-12)
    share_of_rate = np.fft.rfftfreq(8000, 1 / 4)
    assert gain_db[share_of_rate <= 0.45] == pytest.approx(0, abs=0.1)
    assert gain_db[share_of_rate >= 0.552].max() < -50
