"""What the driver sets and reads on one connected Pluto."""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.converters import from_adc_counts
from slotpack.radio.interface import RadioError, Samples
from slotpack.radio.pluto import fir, libiio
from slotpack.radio.pluto.connection import (
    CHIP,
    FIR,
    PHY,
    RX,
    RX_CORE,
    RX_LO,
    TX,
    TX_CORE,
    TX_LO,
    Connection,
    DeviceFault,
    LinkLost,
    Place,
)  # fmt: skip
from slotpack.radio.pluto.profile import profile_of
from slotpack.radio.pluto.streams import PlutoStreams
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import StreamFaults

_LO_TOLERANCE_HZ = 8
_RATE_TOLERANCE_HZ = 4
_GAIN_TOLERANCE_DB = 0.249
_WIDEST_BANDWIDTH_HZ = 40_000_000
_AD9363_BANDWIDTH_HZ = 20_000_000
_TRIAL_SAMPLES = 1024
_MARKED_TONE: Place = (TX_CORE, "altvoltage1", True)


class UserSettings(NamedTuple):
    """Those that `configure` changes, and that other programs rarely set for themselves."""

    xo_correction: str
    calib_mode: str


class PlutoLink:
    def __init__(self, name: str, uri: str, expected: Profile) -> None:
        pluto = self._pluto = Connection(name, uri)
        self._streams: PlutoStreams | None = None
        self._attenuators, self._tones = pluto.places_with(PHY, "hardwaregain"), pluto.places_with(TX_CORE, "scale")
        try:
            lowest_hz, highest_hz = zip(*(pluto.read_range(lo, "frequency") for lo in (RX_LO, TX_LO)), strict=True)
            _, top_rate_hz = pluto.read_range(RX, "sampling_frequency")
        except RadioError:
            pluto.close()  # a usb: radio takes one connection at a time
            raise
        self.profile = profile_of(expected, pluto.context_attributes, (max(lowest_hz), min(highest_hz)), top_rate_hz)

    def wake(self) -> None:
        """A sleeping chip refuses to be muted. In `alert` it takes settings, and does not send yet."""
        if self._pluto.read(CHIP, "ensm_mode").strip() == "sleep":
            self._pluto.set(CHIP, "ensm_mode", "alert")

    def mute(self) -> None:
        """Every chain and tone. Every step is tried, so one refusal does not leave the others undone."""
        steps: list[tuple[Place, str, float]] = [
            (attenuator, "hardwaregain", self.profile.min_tx_gain_db) for attenuator in self._attenuators
        ]
        steps += [(tone, "scale", 0) for tone in self._tones]
        failure, streams = None, self._streams
        for step in [*steps, (TX_LO, "powerdown", 1)]:
            if step[1] == "powerdown":
                self._destroy_buffers()
            try:
                self._pluto.set(*step)
            except RadioError as error:
                failure = failure or error
                if isinstance(error, LinkLost) and not isinstance(error, DeviceFault):
                    break
        if failure:
            raise failure
        if streams:
            with suppress(OSError):  # the radio is silent by now, which is what the caller must know
                streams.restore_kernel_blocks()

    def user_settings(self) -> UserSettings:
        """Only the first word: a mode can read back as `manual_tx_quad 26`, which the radio would refuse."""
        return UserSettings(*(self._pluto.read(CHIP, name).split()[0] for name in UserSettings._fields))

    def put_back(self, settings: UserSettings) -> None:
        # In this order, because changing the clock under automatic calibration may radiate a burst.
        self._pluto.set(CHIP, "xo_correction", settings.xo_correction)
        self._pluto.set(CHIP, "calib_mode", settings.calib_mode)

    def swap_mark(self, mark_deg: float) -> float:
        """The mark is the phase of a muted tone, so it changes nothing on the air."""
        earlier_deg = float(self._pluto.read(_MARKED_TONE, "phase")) / 1000
        self._pluto.write(_MARKED_TONE, "phase", round(1000 * mark_deg))
        return earlier_deg

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        pluto, (low_hz, high_hz) = self._pluto, self.profile.frequency_range_hz
        if not low_hz <= frequency_hz <= high_hz:
            raise RadioError(
                f"{pluto.label}: frequency {frequency_hz / 1e6:g} MHz is outside its range of "
                f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz (errno 22)"
            )
        # Left automatic, every change below would radiate a calibration burst, even from a receive-only radio.
        pluto.set(CHIP, "calib_mode", "manual_tx_quad")
        pluto.set(CHIP, "ensm_mode", "fdd")
        if boot_reference_hz := pluto.context_attributes.get("ad9361-phy,xo_correction"):
            pluto.set(CHIP, "xo_correction", int(boot_reference_hz))
        with pluto.doing("setting loopback"):
            pluto.sdr.loopback = 0
        self._set_sample_rate(round(sample_rate_hz))
        for core in ((RX_CORE, "voltage0", False), (TX_CORE, "voltage0", True)):
            if pluto.has(core, "sampling_frequency_available"):  # the FPGA has a factor of 8, so turn that off
                full_rate_hz = int(pluto.read(core, "sampling_frequency_available").split()[0])
                pluto.set(core, "sampling_frequency", full_rate_hz, _RATE_TOLERANCE_HZ)
        self._set_bandwidths(round(sample_rate_hz))
        for place, port in ((RX, "A_BALANCED"), (TX, "A")):
            pluto.set(place, "rf_port_select", port)
        pluto.set(RX_LO, "powerdown", 0)
        for place in (RX_LO, TX_LO):
            pluto.set(place, "frequency", round(frequency_hz), _LO_TOLERANCE_HZ)
        pluto.set(RX, "gain_control_mode", "manual")
        for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            pluto.set(RX, f"{loop}_tracking_en", 1)

    def calibrate_tx(self) -> None:
        """Radiates a short burst, whatever the attenuation."""
        self._pluto.write(CHIP, "calib_mode", "tx_quad")

    def set_rx_gain_db(self, gain_db: int) -> None:
        self._pluto.set(RX, "hardwaregain", int(gain_db))

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        attenuator_db = self.profile.min_tx_gain_db if gain_db is None else float(gain_db)
        self._pluto.set(TX, "hardwaregain", attenuator_db, _GAIN_TOLERANCE_DB)
        self._pluto.set(TX_LO, "powerdown", int(gain_db is None))

    def check_free(self) -> None:
        """Only opening a buffer shows whether another program is sending. Call it while muted."""
        self.transmit_cyclic(np.zeros(2 * _TRIAL_SAMPLES, np.int16))
        self._destroy_buffers()

    def check_receiver_free(self) -> None:
        """Clients that share a receive buffer get old samples. The radio refuses to share only a cyclic one."""
        with self._pluto.doing("checking that no other program is receiving"):
            libiio.open_buffer(self._pluto.device(RX_CORE), _TRIAL_SAMPLES, output=False, cyclic=True)

    def confirm(self, band_hz: tuple[float, float], rx_gain_db: int | None, tx_gain_db: float | None) -> None:
        """Raise if the radio rebooted or another program changed it."""
        pluto = self._pluto
        for place in (RX_LO, TX_LO):
            pluto.expect(place, "frequency", band_hz[0], _LO_TOLERANCE_HZ)
        pluto.expect(RX, "sampling_frequency", band_hz[1], _RATE_TOLERANCE_HZ)
        pluto.expect(TX_LO, "powerdown", int(tx_gain_db is None))
        for tone in self._tones:
            pluto.expect(tone, "scale", 0)
        for place in self._attenuators:
            gain_db = tx_gain_db if place == TX and tx_gain_db is not None else self.profile.min_tx_gain_db
            pluto.expect(place, "hardwaregain", gain_db, _GAIN_TOLERANCE_DB)
        if rx_gain_db is not None:
            pluto.expect(RX, "hardwaregain", rx_gain_db)
        if not self._streams:
            self.check_receiver_free()

    def transmit_cyclic(self, counts: NDArray[np.int16]) -> None:
        with self._pluto.doing("starting the cyclic buffer"):
            self._pluto.sdr.tx_destroy_buffer()
            self._pluto.sdr.tx_cyclic_buffer = True
            samples = counts.astype(np.float32).view(np.complex64)
            self._pluto.sdr.tx(np.tile(samples, 1 + samples.size % 2))  # buffers hold an even number of samples

    def capture(self, count: int) -> Samples:
        with self._pluto.doing("capturing"):
            self._pluto.sdr.rx_buffer_size = count + count % 2
            try:
                counts = self._pluto.sdr.rx()
            finally:
                self._pluto.sdr.rx_destroy_buffer()  # an open buffer would hand old samples to the next capture
        if counts.size < count:
            raise LinkLost(f"{self._pluto.label}: a capture of {count} samples returned {counts.size}")
        return np.asarray(counts[:count] / self.profile.rx_full_scale_counts, np.complex64)

    def start_streams(self, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
        self._destroy_buffers()
        self.check_receiver_free()
        with self._pluto.doing(f"starting streams with {rx_blocks} and {tx_blocks} blocks of {block_samples} samples"):
            self._pluto.sdr.disable_dds()
            self._streams = PlutoStreams(self._pluto.device(RX_CORE), self._pluto.device(TX_CORE), block_samples)
            self._streams.start(rx_blocks, tx_blocks)

    def read_block(self, block_samples: int) -> Samples:
        with self._pluto.doing("reading a block"):
            counts = self._open_streams().read()
        if counts.size != 2 * block_samples:
            raise LinkLost(f"{self._pluto.label}: a block of {block_samples} samples came with {counts.size // 2}")
        return from_adc_counts(counts, self.profile)

    def write_block(self, counts: NDArray[np.int16]) -> None:
        with self._pluto.doing("writing a block"):
            self._open_streams().write(counts)

    def stream_faults(self) -> StreamFaults:
        with self._pluto.doing("reading the status register"):
            return self._open_streams().faults()

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {
            "frequency_hz": self.profile.frequency_range_hz,
            "sample_rate_hz": self._pluto.read_range(RX, "sampling_frequency"),
            "rx_gain_db": self._pluto.read_range(RX, "hardwaregain"),
            "tx_gain_db": self._pluto.read_range(TX, "hardwaregain"),
        }

    def release(self) -> None:
        self._destroy_buffers()
        self._pluto.close()

    def _set_bandwidths(self, rate_hz: int) -> None:
        bandwidth_hz = min(rate_hz, _WIDEST_BANDWIDTH_HZ)
        self._pluto.write(RX, "rf_bandwidth", bandwidth_hz)
        if int(self._pluto.read(RX, "rf_bandwidth")) == _AD9363_BANDWIDTH_HZ:  # nothing else shows that chip's limit
            bandwidth_hz = min(bandwidth_hz, _AD9363_BANDWIDTH_HZ)
        self._pluto.expect(RX, "rf_bandwidth", bandwidth_hz)
        self._pluto.set(TX, "rf_bandwidth", bandwidth_hz)
        if (occupied_hz := 2 * OCCUPIED_HALF_BAND * rate_hz) > bandwidth_hz:
            logging.getLogger(__name__).warning(
                "%s: its filters pass %g of the %g MHz in use, so levels may read low",
                *(self._pluto.label, bandwidth_hz / 1e6, occupied_hz / 1e6),
            )

    def _set_sample_rate(self, rate_hz: int) -> None:
        if rate_hz > fir.HIGHEST_RATE_HZ:
            with self._pluto.doing(f"setting sampling_frequency to {rate_hz}"):
                self._pluto.sdr.sample_rate = rate_hz  # with one of pyadi's filters, which lose nothing at these rates
            self._pluto.expect(RX, "sampling_frequency", rate_hz, _RATE_TOLERANCE_HZ)
            return
        self._pluto.set(RX, "sampling_frequency", fir.NEUTRAL_RATE_HZ, _RATE_TOLERANCE_HZ)
        self._pluto.set(FIR, "voltage_filter_fir_en", 0)
        self._pluto.write(CHIP, "filter_fir_config", fir.lossless_fir_config())
        self._pluto.set(FIR, "voltage_filter_fir_en", 1)
        self._pluto.set(RX, "sampling_frequency", rate_hz, _RATE_TOLERANCE_HZ)

    def _open_streams(self) -> PlutoStreams:
        if not self._streams:
            raise RadioError(f"{self._pluto.label}: is not streaming")
        return self._streams

    def _destroy_buffers(self) -> None:
        streams, self._streams = self._streams, None
        if streams:
            streams.close()
        with suppress(AttributeError):
            self._pluto.sdr.rx_destroy_buffer()
            self._pluto.sdr.tx_destroy_buffer()
