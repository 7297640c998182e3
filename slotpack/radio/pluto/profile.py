"""What we expect of an ADALM-Pluto and its relatives, from their documentation. Nothing here was measured."""

from collections.abc import Mapping
from dataclasses import replace

from slotpack.radio.profile import Profile, RxGainRange

_VIRTUAL_MODEL_PREFIX = "slotpack virtual"

STOCK_PLUTO = Profile(
    kind="hardware",
    model="PlutoSDR",
    serial=None,
    firmware=None,
    frequency_range_hz=(325e6, 3800e6),
    widest_frequency_range_hz=(70e6, 6e9),  # when set up as an AD9364
    sample_rate_range_hz=(521e3, 61.44e6),
    stream_samples_per_s=4e6,  # what Analog Devices promise over USB without loss
    oscillator_ppm=25.0,
    modulation_error=1e-4,
    isolation_db=50.0,  # assumed; Analog Devices give none
    carrier_leak_dbc=-50.0,
    tx_full_scale_counts=2**15,
    tx_output_dbm_by_hz=(
        (100e6, 5.2), (325e6, 9.5), (433e6, 9.8), (915e6, 10.4), (1300e6, 9.6), (1800e6, 8.4),
        (2450e6, 7.3), (3000e6, 7.7), (3500e6, 7.8), (3800e6, 7.2), (5000e6, 5.6), (5800e6, 4.1),
    ),
    min_tx_gain_db=-89.75,
    tx_gain_step_db=0.25,
    rx_full_scale_counts=2**11,
    rx_full_scale_dbm_at_zero_gain=9.0,  # a -2 dBm tone at 5 dB of gain reads about half of full scale
    rx_gain_ranges=(RxGainRange(1.3e9, -1, 73), RxGainRange(4e9, -3, 71), RxGainRange(6e9, -10, 62)),
    damage_dbm=2.5,
)  # fmt: skip
_AD9364 = replace(STOCK_PLUTO, frequency_range_hz=STOCK_PLUTO.widest_frequency_range_hz)
_ETHERNET_SAMPLES_PER_S = 11e6  # the least that LibreSDR's users report; assumed of the other clones
MODELS = {
    "pluto": STOCK_PLUTO,
    "pluto-ad9364": replace(_AD9364, model="PlutoSDR as AD9364"),
    "pluto-2r2t": replace(_AD9364, model="PlutoSDR as 2r2t", sample_rate_range_hz=(521e3, 30.72e6)),
} | {
    name: replace(_AD9364, model=model, stream_samples_per_s=_ETHERNET_SAMPLES_PER_S)
    for name, model in (
        ("libresdr", "LibreSDR"), ("pluto-plus", "Pluto+"), ("antsdr", "ANTSDR"), ("fishball", "Fishball")
    )
}  # fmt: skip


def connected_by_usb(profile: Profile) -> Profile:
    return replace(profile, stream_samples_per_s=STOCK_PLUTO.stream_samples_per_s)


def profile_of(
    expected: Profile,
    context_attributes: Mapping[str, str],
    frequency_range_hz: tuple[float, float],
    top_rate_hz: float,
) -> Profile:
    """Ranges are those that the board reports. It cannot report its connection's speed, so that stays as expected."""
    model = context_attributes.get("hw_model", "unknown")
    return replace(
        expected,
        kind="virtual" if model.startswith(_VIRTUAL_MODEL_PREFIX) else "hardware",
        model=model,
        serial=context_attributes.get("hw_serial", "").strip() or None,
        firmware=context_attributes.get("fw_version"),
        frequency_range_hz=frequency_range_hz,
        sample_rate_range_hz=(expected.sample_rate_range_hz[0], top_rate_hz),
    )
