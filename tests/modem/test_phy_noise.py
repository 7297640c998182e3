import numpy as np
import pytest

from slotpack.modem.phy.noise import residual_noise


@pytest.mark.parametrize(("symbols", "subcarriers", "period"), [(24, 143, 6), (9, 129, 3), (33, 159, 1), (5, 7, 2)])
def test_a_burst_is_weighed_by_the_median_of_its_pilots(symbols, subcarriers, period):
    errors = np.random.default_rng(0).exponential(size=(symbols, subcarriers))
    errors[::4] *= 100
    is_pilot = np.add.outer(np.arange(symbols), np.arange(subcarriers)) % period == 0
    medians = np.array([np.sort(row[own])[own.sum() // 2] for row, own in zip(errors, is_pilot, strict=True)])
    ratios = medians / np.sort(medians)[symbols // 2]
    by_symbol, _ = residual_noise(errors, is_pilot * np.complex64(1 + 1j))
    assert by_symbol == pytest.approx(np.where(ratios > 2.5, ratios, 1), rel=1e-6)
