"""GNU Radio's Pluto blocks against virtual Plutos."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import slotpack

SYSTEM_PYTHON = "/usr/bin/python3"
SCENARIO = """
link = [{name = "a", tx = "t", rx = "r", target = 0.5}]
mac.slots = 2
faults = {oscillator_ppm = 0, oscillator_drift_ppm_per_s = 0}
channel.gain_db = {t = {r = -30}}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate_hz", "filter_source", "buffer", "filter_db"),
    [(2_000_000, "Auto", "stream", -6.02), (3_000_000, "Off", "cyclic", 0), (250_000, "Auto", "cyclic", -6.02)],
)
def test_a_flowgraph_tunes_sends_receives_and_exits(
    virtual_lab, write, tmp_path, rate_hz, filter_source, buffer, filter_db
):
    if not shutil.which("gnuradio-config-info"):
        pytest.skip("GNU Radio is not installed")
    _, servers = virtual_lab(slotpack.load_scenario(write(SCENARIO)))
    arguments = [servers["t"].uri, servers["r"].uri, str(rate_hz), filter_source, buffer, tmp_path / "heard"]
    command = [SYSTEM_PYTHON, Path(__file__).with_name("flowgraph.py"), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert "warn" not in done.stdout + done.stderr
    assert servers["t"].device.frequency_hz == servers["r"].device.rx_frequency_hz == 915e6
    heard = np.fromfile(tmp_path / "heard", np.complex64)[-16384:]
    assert np.abs(np.fft.fft(heard)).argmax() == heard.size / 8
    assert 10 * np.log10(np.var(heard)) + 9 - 45 == pytest.approx(10.4 - 6.02 - 20 - 30 + filter_db, abs=0.1)
