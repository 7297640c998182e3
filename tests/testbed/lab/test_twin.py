"""Calibrate virtual Plutos, some behind an agent, then simulate the lab from the file."""

import numpy as np
import pytest
import tomlkit

import slotpack
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.lab.calibrate import calibrate
from slotpack.testbed.lab.survey import survey


@pytest.mark.slow
def test_the_twin_of_a_virtual_lab_has_its_interference(remote_lab, two_links, write):
    lab = remote_lab(two_links(signal_db=20, rival_db=12))
    found = calibrate(lab.scenario, backend="pluto", out=lab.folder / "cal")
    gains_db = [found.gain_db[tx][rx] for tx, rx in (("t1", "r1"), ("t2", "r1"), ("t2", "r2"))]
    assert gains_db == pytest.approx([-50, -58, -60], abs=0.3)
    assert found.gain_db["t1"]["r2"] is None and found.radios["r1"].serial == "virtual0001"
    twin = write(
        """link = [{name="a", tx="t1", rx="r1", target=0.5}, {name="b", tx="t2", rx="r2", target=0}]
        mac.slots = 2
        rf.frequency_hz = 2.45e9
        channel.calibration = "cal/calibration.json"
        """,
        "twin.toml",
    )

    def interference_db(scenario, backend):
        with open_bench(scenario, backend, np.random.default_rng(0)) as bench:
            frames = [bench.air.play(np.array([[1.0, 1.0], [0.5, 0.0]])) for _ in range(4)]
        return 10 * np.log10(np.mean([frame.interference_mw for frame in frames], axis=0))

    simulated_db = interference_db(slotpack.load_scenario(twin), "sim")
    assert simulated_db == pytest.approx(interference_db(lab.scenario, "pluto"), abs=0.5)


def test_plutos_survey_an_empty_band_without_any_gains(virtual_lab, two_links, write):
    lab, _ = virtual_lab(two_links(signal_db=20))
    document = tomlkit.parse(lab.path.read_text()).unwrap()
    del document["channel"]
    for link in survey(write(tomlkit.dumps(document), "bare.toml"), backend="pluto", frames=1)["links"]:
        assert link["interference_dbm"] + link["predicted_dbm"] == pytest.approx([-90] * 4, abs=0.3)
