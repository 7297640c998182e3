"""One connection to a Pluto through pyadi-iio. Every setting is written, then read back."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.interface import RadioError, Samples, from_adc_counts
from slotpack.radio.pluto import fir
from slotpack.radio.pluto.profile import profile_of
from slotpack.radio.pluto.streams import PlutoStreams
from slotpack.radio.streaming import StreamFaults

PHY, RX_CORE, TX_CORE = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
CALL_TIMEOUT_MS = 2000
_LO_TOLERANCE_HZ = 8
_RATE_TOLERANCE_HZ = 4
_REFUSALS = (errno.EINVAL, errno.EOPNOTSUPP, errno.EACCES, errno.ERANGE, errno.ENOMEM)

# Device name, channel id (None for the device's own attributes), and whether the channel is an output.
Place = tuple[str, str | None, bool]
_CHIP: Place = (PHY, None, False)
_RX: Place = (PHY, "voltage0", False)
_TX: Place = (PHY, "voltage0", True)
_FIR: Place = (PHY, "out", False)
_RX_LO: Place = (PHY, "altvoltage0", True)
_TX_LO: Place = (PHY, "altvoltage1", True)
_TONES: list[Place] = [(TX_CORE, f"altvoltage{tone}", True) for tone in range(4)]


class LinkLost(RadioError):
    """The connection failed. Replies carry no request id, so it must not be used again."""


class DeviceFault(LinkLost):
    """The radio answered with an I/O error."""


def import_pyadi() -> Any:
    try:
        import adi
    except Exception as error:  # ctypes reports a missing or mismatched library in several ways
        raise RadioError(
            f"libiio is missing or does not match pylibiio ({type(error).__name__}: {error}). Install libiio 0.x "
            "(Debian: apt-get install libiio0 libiio-utils), then pip install 'pylibiio<1' pyadi-iio"
        ) from error
    return adi


class PlutoLink:
    def __init__(self, name: str, uri: str) -> None:
        self._label = f"radio {name!r} at {uri}"
        # Without an address, pyadi and libiio pick a radio themselves.
        if not uri.partition(":")[2].strip():
            raise RadioError(f"{self._label}: expected a full URI such as usb:1.4.5 or ip:192.168.2.1")
        adi = import_pyadi()
        self._attributes: dict[tuple[Place, str], Any] = {}
        self._streams: PlutoStreams | None = None
        with self._doing("connecting"):
            try:
                self._sdr = adi.Pluto(uri=uri)
            except Exception as error:  # pyadi hides the OSError behind "No device found"
                cause = error.__context__
                raise cause if isinstance(cause, OSError) else OSError(errno.ENODEV, str(error)) from None
            self._sdr.ctx.set_timeout(CALL_TIMEOUT_MS)
        self._context_attributes: dict[str, str] = dict(self._sdr.ctx.attrs)
        self.profile = profile_of(self._context_attributes)

    def mute(self) -> None:
        """Every step is tried, so one refusal does not leave the others undone."""
        steps: list[tuple[Place, str, float]] = [(_TX, "hardwaregain", self.profile.min_tx_gain_db)]
        steps += [(tone, "scale", 0) for tone in _TONES]
        failure, streams = None, self._streams
        for step in [*steps, (_TX_LO, "powerdown", 1)]:
            if step[1] == "powerdown":
                self._destroy_buffers()
            try:
                self._set(*step)
            except RadioError as error:
                failure = failure or error
                if isinstance(error, LinkLost) and not isinstance(error, DeviceFault):
                    break
        if failure:
            raise failure
        if streams:
            with suppress(OSError):  # the radio is silent by now, which is what the caller must know
                streams.restore_kernel_blocks()

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        for place in (_RX_LO, _TX_LO):
            low_hz, high_hz = self._range(place, "frequency")
            if not low_hz <= frequency_hz <= high_hz:
                raise RadioError(
                    f"{self._label}: frequency {frequency_hz / 1e6:g} MHz is outside its range of "
                    f"{low_hz / 1e6:g} to {high_hz / 1e6:g} MHz (errno {errno.EINVAL})"
                )
        # Left automatic, every change below would radiate a calibration burst, even from a receive-only radio.
        self._set(_CHIP, "calib_mode", "manual_tx_quad")
        self._set(_CHIP, "ensm_mode", "fdd")
        if boot_reference_hz := self._context_attributes.get("ad9361-phy,xo_correction"):
            self._set(_CHIP, "xo_correction", int(boot_reference_hz))
        with self._doing("setting loopback"):
            self._sdr.loopback = 0
        self._set_sample_rate(round(sample_rate_hz))
        for core, output in ((RX_CORE, False), (TX_CORE, True)):  # turns the FPGA's factor of 8 off
            rate_hz = int(self.read((core, "voltage0", output), "sampling_frequency_available").split()[0])
            self._set((core, "voltage0", output), "sampling_frequency", rate_hz, _RATE_TOLERANCE_HZ)
        for place, port in ((_RX, "A_BALANCED"), (_TX, "A")):
            self._set(place, "rf_bandwidth", min(round(sample_rate_hz), 40_000_000))
            self._set(place, "rf_port_select", port)
        self._set(_RX_LO, "powerdown", 0)
        for place in (_RX_LO, _TX_LO):
            self._set(place, "frequency", round(frequency_hz), _LO_TOLERANCE_HZ)
        self._set(_RX, "gain_control_mode", "manual")
        for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
            self._set(_RX, f"{loop}_tracking_en", 1)

    def calibrate_tx(self) -> None:
        """Radiates a short burst, whatever the attenuation."""
        with self._doing("setting calib_mode to tx_quad"):
            self._attribute(_CHIP, "calib_mode").value = "tx_quad"

    def set_rx_gain_db(self, gain_db: int) -> None:
        self._set(_RX, "hardwaregain", int(gain_db))

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        self._set(_TX, "hardwaregain", self.profile.min_tx_gain_db if gain_db is None else float(gain_db), 0.249)
        self._set(_TX_LO, "powerdown", int(gain_db is None))

    def check_free(self) -> None:
        """Only opening a transmit buffer shows whether another program holds one. Call it while muted."""
        self.transmit_cyclic(np.zeros(2048, np.int16))
        self._destroy_buffers()

    def confirm(self, band_hz: tuple[float, float], rx_gain_db: int | None, tx_gain_db: float | None) -> None:
        """Raise if the radio rebooted or another program changed it."""
        for place in (_RX_LO, _TX_LO):
            self._expect(place, "frequency", band_hz[0], _LO_TOLERANCE_HZ)
        self._expect(_RX, "sampling_frequency", band_hz[1], _RATE_TOLERANCE_HZ)
        self._expect(_TX_LO, "powerdown", int(tx_gain_db is None), 0)
        for tone in _TONES:
            self._expect(tone, "scale", 0, 0)
        self._expect(_TX, "hardwaregain", self.profile.min_tx_gain_db if tx_gain_db is None else tx_gain_db, 0.249)
        if rx_gain_db is not None:
            self._expect(_RX, "hardwaregain", rx_gain_db, 0)

    def transmit_cyclic(self, counts: NDArray[np.int16]) -> None:
        with self._doing("starting the cyclic buffer"):
            self._sdr.tx_destroy_buffer()
            self._sdr.tx_cyclic_buffer = True
            samples = counts.astype(np.float32).view(np.complex64)
            self._sdr.tx(np.tile(samples, 1 + samples.size % 2))  # buffers hold an even number of samples

    def capture(self, count: int) -> Samples:
        with self._doing("capturing"):
            self._sdr.rx_buffer_size = count + count % 2
            try:
                counts = self._sdr.rx()
            finally:
                self._sdr.rx_destroy_buffer()  # an open buffer would hand old samples to the next capture
        if counts.size < count:
            raise LinkLost(f"{self._label}: a capture of {count} samples returned {counts.size}")
        return np.asarray(counts[:count] / self.profile.rx_full_scale_counts, np.complex64)

    def start_streams(self, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
        self._destroy_buffers()
        with self._doing(f"starting streams with {rx_blocks} and {tx_blocks} blocks of {block_samples} samples"):
            self._sdr.disable_dds()
            find = self._sdr.ctx.find_device
            self._streams = PlutoStreams(find(RX_CORE), find(TX_CORE), block_samples)
            self._streams.start(rx_blocks, tx_blocks)

    def read_block(self, block_samples: int) -> Samples:
        with self._doing("reading a block"):
            counts = self._open_streams().read()
        if counts.size != 2 * block_samples:
            raise LinkLost(f"{self._label}: a block of {block_samples} samples came with {counts.size // 2}")
        return from_adc_counts(counts, self.profile)

    def write_block(self, counts: NDArray[np.int16]) -> None:
        with self._doing("writing a block"):
            self._open_streams().write(counts)

    def stream_faults(self) -> StreamFaults:
        with self._doing("reading the status register"):
            return self._open_streams().faults()

    def ranges(self) -> dict[str, tuple[float, float]]:
        return {
            "frequency_hz": self._range(_TX_LO, "frequency"),
            "sample_rate_hz": self._range(_RX, "sampling_frequency"),
            "rx_gain_db": self._range(_RX, "hardwaregain"),
            "tx_gain_db": self._range(_TX, "hardwaregain"),
        }

    def release(self) -> None:
        self._destroy_buffers()  # freeing the context first can crash the process
        self._attributes.clear()
        with suppress(AttributeError):
            self._sdr.close()
            del self._sdr

    def read(self, place: Place, name: str) -> str:
        with self._doing(f"reading {name}"):
            return str(self._attribute(place, name).value)

    def _set_sample_rate(self, rate_hz: int) -> None:
        if rate_hz > fir.HIGHEST_RATE_HZ:
            with self._doing(f"setting sampling_frequency to {rate_hz}"):
                self._sdr.sample_rate = rate_hz  # with one of pyadi's filters, which lose nothing at these rates
            self._expect(_RX, "sampling_frequency", rate_hz, _RATE_TOLERANCE_HZ)
            return
        self._set(_RX, "sampling_frequency", fir.NEUTRAL_RATE_HZ, _RATE_TOLERANCE_HZ)
        self._set(_FIR, "voltage_filter_fir_en", 0)
        with self._doing("loading the filter"):
            self._attribute(_CHIP, "filter_fir_config").value = fir.lossless_fir_config()
        self._set(_FIR, "voltage_filter_fir_en", 1)
        self._set(_RX, "sampling_frequency", rate_hz, _RATE_TOLERANCE_HZ)

    def _open_streams(self) -> PlutoStreams:
        if not self._streams:
            raise RadioError(f"{self._label}: is not streaming")
        return self._streams

    def _destroy_buffers(self) -> None:
        streams, self._streams = self._streams, None
        if streams:
            streams.close()
        with suppress(AttributeError):
            self._sdr.rx_destroy_buffer()
            self._sdr.tx_destroy_buffer()

    def _attribute(self, place: Place, name: str) -> Any:
        # pylibiio rebuilds a whole device at each look-up, which costs more than the round trip.
        if (place, name) not in self._attributes:
            self._attributes[place, name] = self._find_attribute(place, name)
        return self._attributes[place, name]

    def _find_attribute(self, place: Place, name: str) -> Any:
        device_name, channel, output = place
        owner = self._sdr.ctx.find_device(device_name)
        if owner and channel:
            owner = owner.find_channel(channel, output)
        if not owner or name not in owner.attrs:
            raise RadioError(f"{self._label}: has no attribute {name} on {device_name}; is it a stock Pluto?")
        return owner.attrs[name]

    def _range(self, place: Place, name: str) -> tuple[float, float]:
        low, _, high = map(float, self.read(place, f"{name}_available").strip("[] \n").split())
        return low, high

    def _set(self, place: Place, name: str, value: float | str, tolerance: float = 0) -> None:
        with self._doing(f"setting {name} of {_describe(place)} to {value}"):
            self._attribute(place, name).value = str(value)
        self._expect(place, name, value, tolerance)

    def _expect(self, place: Place, name: str, value: float | str, tolerance: float) -> None:
        found = self.read(place, name).split()[0]
        differs = found != value if isinstance(value, str) else abs(float(found) - value) > tolerance
        if differs:
            raise RadioError(f"{self._label}: {name} of {_describe(place)} reads {found}, but was set to {value}")

    @contextmanager
    def _doing(self, action: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise RadioError(f"{self._label}: refused {action}: {error}") from None
        except OSError as error:
            code = abs(error.errno or errno.EIO)
            cause = f"{action}: {os.strerror(code)} (errno {code})"
            # Tracebacks hold buffers, which must not outlive their context.
            error.__traceback__ = None
            if code == errno.EBUSY:
                raise RadioError(f"{self._label}: is busy; close the program that uses it. Failed {cause}") from None
            if code == errno.EIO:
                raise DeviceFault(f"{self._label}: reports a fault; check its USB supply. Failed {cause}") from None
            if code in _REFUSALS and action != "connecting":
                raise RadioError(f"{self._label}: refused {cause}") from None
            raise LinkLost(f"{self._label}: is absent or not answering; check cable and URI. Failed {cause}") from None


def _describe(place: Place) -> str:
    names = {_RX: "the receiver", _TX: "the transmitter", _RX_LO: "the RX oscillator", _TX_LO: "the TX oscillator"}
    return names.get(place, place[0])
