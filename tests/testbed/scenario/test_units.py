import numpy as np
import pytest

import slotpack

LINKS = """link = [{name="a", tx="t1", rx="r1", target=1}, {name="b", tx="t2", rx="r2", target=1}]
mac.slots = 2
"""


def gains(own=-70, cross=-80):
    return f"channel.gain_db = {{t1 = {{r1 = {own}, r2 = {cross}}}, t2 = {{r2 = {own}}}}}\n"


def places(step, x=0, y=0):
    radios = (f"{name} = [{x + at * step}, {y}]" for at, name in enumerate(["t1", "r1", "t2", "r2"]))
    return f"channel.positions = {{{', '.join(radios)}}}\n"


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        (gains(70, 75), 'gain_unit = "loss-db"'),
        (gains(1e-7, 1e-8), 'gain_unit = "linear"'),
        (gains(1, 60), 'gain_unit = "linear"'),
        (gains(-70, 75), "minus sign"),
        (gains(-70, 0), "not coupled"),
        (gains() + 'channel.gain_unit = "loss-db"', "every loss is negative"),
        (gains() + 'channel.change = [{tx = "t1", rx = "r1", gain_db = 10, at_frame = 5}]', "channel.change"),
        (gains().replace("r1 = -70, ", "").replace("t2 = {", "t2 = {r1 = -70, "), "link 'a' has no gain"),
        (gains() + "rf.frequency_hz = 915", "write 915e6"),
        (gains() + "rf.frequency_hz = 2.45", "write 2.45e9"),
        (places(3) + "rf.frequency_hz = 2450000", "write 2450000e3"),
        (gains() + "rf.sample_rate_hz = 2000", "write 2000e3"),
        (gains() + "channel.noise_dbm = -174", "dBm/Hz, write -111.4"),
        (gains() + "channel.noise_dbm = -120", "dBW, write -90.0"),
        (gains() + "channel.noise_dbm = 1e-9", "mW, write -90.0"),
        (gains() + "channel.noise_dbm = 6", "noise figure, write -105.4"),
        (gains() + 'channel.interferer = [{kind = "tone", power_dbm = 1e-8, offset_hz = 1e5}]', "mW, write -80.0"),
        (places(0.02), "in km"),
        (places(3000), "in cm or mm"),
        (places(1e-4, 48.85, 2.35), "latitude"),
    ],
)
def test_a_doubtful_value_draws_advice(write, caplog, keys, advice):
    slotpack.load_scenario(write(LINKS + keys))
    assert advice in caplog.text


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        (places(30) + "rf.frequency_hz = 915", "write 915e6"),
        (gains(120, 130), 'gain_unit = "loss-db"'),
        (gains() + 'channel.gain_unit = "linear"', "ratio from 0"),
        (gains() + "channel.noise_dbm = 90", "write -90"),
        (gains() + "rf.sample_rate_hz = 2", "write 2e6"),
    ],
)
def test_an_impossible_value_is_refused_with_advice(write, keys, advice):
    with pytest.raises(slotpack.InputError, match=advice):
        slotpack.load_scenario(write(LINKS + keys))


@pytest.mark.parametrize(
    "keys", [gains(), places(0.25), places(40), gains(0, 17.8) + 'channel.gain_unit = "db"\nchannel.noise_dbm = -20']
)
def test_plausible_and_declared_values_pass_in_silence(write, caplog, keys):
    slotpack.load_scenario(write(LINKS + keys))
    assert not caplog.text


@pytest.mark.parametrize(("unit", "own", "cross"), [("db", -70, -120), ("loss-db", 70, 120), ("linear", 1e-7, 1e-12)])
def test_every_unit_gives_the_same_network_and_its_record_keeps_the_unit(write, caplog, unit, own, cross):
    write(f",r1,r2\nt1,{own},{cross}\nt2,,{own}\n", "gains.csv")
    keys = f'channel.gain_unit = "{unit}"\nchannel.change = [{{tx="t1", rx="r1", gain_db={cross}, at_frame=5}}]\n'
    for table in (gains(own, cross), 'channel.gain_db = "gains.csv"'):
        scenario = slotpack.load_scenario(write(LINKS + keys + table))
        np.testing.assert_allclose(scenario.network.gain[::2, 1::2], [[1e-7, 1e-12], [0, 1e-7]])
        assert scenario.network.changes[0].gain == pytest.approx(1e-12, abs=0)
        assert scenario.resolved()["channel"]["gain_db"]["t1"] == {"r1": own, "r2": cross}
    assert not caplog.text


@pytest.mark.parametrize("backend", ["ideal", "sim"])
def test_the_advice_reaches_the_result(write, backend):
    write("path loss dB,r1,r2\nt1,70,75\nt2,80,68\n", "gains.csv")
    result = slotpack.run(write(LINKS + 'channel.gain_db = "gains.csv"'), backend=backend, frames=2)
    assert any("gain_unit" in warning for warning in result.warnings)
