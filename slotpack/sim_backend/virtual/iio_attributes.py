"""A simulated Pluto as libiio sees it: devices, channels, attributes and their XML."""

import errno
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree import ElementTree

from slotpack.sim_backend import datasheet
from slotpack.sim_backend.dac import DdsTone
from slotpack.sim_backend.datasheet import OVERFLOW_BIT, STATUS_REGISTER, UNDERFLOW_BIT
from slotpack.sim_backend.device import REFERENCE_HZ, SimulatedPluto, refuse_outside
from slotpack.sim_backend.virtual.fir import Fir, parse_fir

PHY, TX_CORE, RX_CORE = "iio:device0", "iio:device2", "iio:device3"
_DEVICE_NAMES = {PHY: "ad9361-phy", TX_CORE: "cf-ad9361-dds-core-lpc", RX_CORE: "cf-ad9361-lpc"}
_SAMPLE_FORMATS = {TX_CORE: "le:S16/16>>0", RX_CORE: "le:S12/16>>0"}
_TONE_NAMES = ("TX1_I_F1", "TX1_I_F2", "TX1_Q_F1", "TX1_Q_F2")
_LOWEST_RATE_WITHOUT_FIR_HZ = 2_083_333
_LOWEST_RATE_HZ = 520_833
# libiio validates the context against the definition that comes with it.
_DOCTYPE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (context-attribute | device)*><!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ELEMENT context-attribute EMPTY><!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device (channel | attribute | debug-attribute)*><!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT channel (scan-element | attribute)*>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"""

# Device id; "INPUT", "OUTPUT", "DEBUG" or ""; channel id or ""; attribute name.
Address = tuple[str, str, str, str]


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object]
    write: Callable[[str], object] | None = None


def _fixed(value: object) -> Attribute:
    return Attribute(lambda: value)


def _stored(value: str, parse: Callable[[str], object]) -> Attribute:
    values: list[object] = [value]
    return Attribute(lambda: values[0], lambda text: values.__setitem__(0, parse(text)))


def _one_of(choices: str) -> Callable[[str], str]:
    return lambda text: choices.split()[choices.split().index(text)]


def _bandwidth(highest_hz: int) -> Attribute:
    return _stored("18000000", lambda text: min(highest_hz, max(200_000, int(text))))


def _decibels(text: str) -> float:
    return float(text.removesuffix("dB"))


class PlutoAttributes:
    """A bad value raises ValueError or OSError."""

    def __init__(self, device: SimulatedPluto, serial: str) -> None:
        self.serial = serial
        self._device = device
        self._fir: Fir | None = None
        self._fir_enabled = False
        self._register = {TX_CORE: 0, RX_CORE: 0}
        self.table: dict[Address, Attribute] = {}
        self._add_phy()
        self._add_oscillators()
        self._add_cores()

    def context_xml(self) -> bytes:
        context = ElementTree.Element("context", name="network", description="slotpack virtual Pluto")
        for name, value in (
            ("hw_model", "slotpack virtual PlutoSDR Rev.C (Z7010-AD9363A)"),
            ("hw_serial", self.serial),
            ("fw_version", "v0.39" if self._device.faults.underflow_flag_wired else "v0.33"),
            ("ad9361-phy,xo_correction", str(REFERENCE_HZ)),
        ):
            ElementTree.SubElement(context, "context-attribute", name=name, value=value)
        devices = {
            key: ElementTree.SubElement(context, "device", id=key, name=name) for key, name in _DEVICE_NAMES.items()
        }
        channels: dict[tuple[str, str, str], ElementTree.Element] = {}
        for device, kind, channel, name in self.table:
            parent = devices[device]
            if channel:
                if (device, kind, channel) not in channels:
                    channels[device, kind, channel] = _channel_element(parent, device, kind, channel)
                parent = channels[device, kind, channel]
            ElementTree.SubElement(parent, "debug-attribute" if kind == "DEBUG" else "attribute", name=name)
        return _DOCTYPE.encode() + ElementTree.tostring(context)

    def _add(self, device: str, kind: str, channel: str, /, **attributes: Attribute) -> None:
        self.table.update({(device, kind, channel, name): attribute for name, attribute in attributes.items()})

    def _add_phy(self) -> None:
        radio = self._device
        modes, calibrations = "manual fast_attack slow_attack hybrid", "auto manual manual_tx_quad tx_quad"
        rates = {
            "sampling_frequency": Attribute(lambda: round(radio.sample_rate_hz), self._set_rate),
            "sampling_frequency_available": Attribute(lambda: f"[{self._lowest_rate_hz} 1 61440000]"),
        }
        self._add(
            PHY, "", "",
            calib_mode=Attribute(lambda: radio.calib_mode, lambda text: radio.calibrate(_one_of(calibrations)(text))),
            calib_mode_available=_fixed(calibrations),
            ensm_mode=Attribute(lambda: radio.ensm_mode, self._set_ensm_mode),
            filter_fir_config=Attribute(lambda: "FIR Rx: {0} Tx: {0}".format("128,4" if self._fir else "0,0"),
                                        self._load_fir),
            tx_path_rates=Attribute(self._path_rates),
            xo_correction=Attribute(lambda: radio.xo_correction_hz, lambda text: radio.correct_reference(int(text))),
        )  # fmt: skip
        self._add(PHY, "DEBUG", "", loopback=_stored("0", _one_of("0")))
        self._add(
            PHY, "INPUT", "voltage0", **rates,
            gain_control_mode=Attribute(lambda: radio.gain_mode,
                                        lambda text: setattr(radio, "gain_mode", _one_of(modes)(text))),
            gain_control_mode_available=_fixed(modes),
            hardwaregain=Attribute(lambda: f"{radio.rx_gain_db:.6f} dB",
                                   lambda text: radio.set_rx_gain_db(int(_decibels(text)))),
            hardwaregain_available=Attribute(
                lambda: "[{} 1 {}]".format(*datasheet.rx_gain_range_db(radio.rx_frequency_hz))),
            rf_bandwidth=_bandwidth(56_000_000),
            rf_port_select=_stored("A_BALANCED", _one_of("A_BALANCED")),
            rssi=Attribute(lambda: f"{radio.rssi_db():.2f} dB"),
            **{f"{loop}_tracking_en": _stored("1", _one_of("0 1"))
               for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset")},
        )  # fmt: skip
        self._add(
            PHY, "OUTPUT", "voltage0", **rates,
            hardwaregain=Attribute(lambda: f"{radio.tx_gain_db:.6f} dB",
                                   lambda text: radio.set_tx_gain_db(_decibels(text))),
            hardwaregain_available=_fixed("[-89.750000 0.250000 0.000000]"),
            rf_bandwidth=_bandwidth(40_000_000),
            rf_port_select=_stored("A", _one_of("A")),
        )  # fmt: skip
        self._add(PHY, "INPUT", "out", voltage_filter_fir_en=Attribute(lambda: int(self._fir_enabled), self._use_fir))
        self._add(PHY, "INPUT", "temp0", input=_fixed(36000))

    def _add_oscillators(self) -> None:
        radio = self._device
        available = _fixed("[{:.0f} 1 {:.0f}]".format(*radio.board.rx_frequency_range_hz))

        def powerdown(field: str) -> Attribute:
            return Attribute(lambda: int(not getattr(radio, field)), lambda text: setattr(radio, field, not int(text)))

        # The synthesiser's step makes the read-back differ from what was written.
        rx = Attribute(lambda: int(radio.rx_frequency_hz // 2.4 * 2.4), lambda text: radio.tune_rx(int(text)))
        tx = Attribute(lambda: int(radio.frequency_hz // 2.4 * 2.4), lambda text: radio.tune_tx(int(text)))
        for channel, frequency, field in (("altvoltage0", rx, "rx_powered"), ("altvoltage1", tx, "tx_powered")):
            self._add(
                PHY, "OUTPUT", channel, frequency=frequency, frequency_available=available, powerdown=powerdown(field)
            )

    def _add_cores(self) -> None:
        radio = self._device
        for core, kind in ((TX_CORE, "OUTPUT"), (RX_CORE, "INPUT")):
            for channel in ("voltage0", "voltage1"):
                rate = Attribute(lambda: round(radio.sample_rate_hz), self._keep_core_rate)
                available = Attribute(lambda: f"{round(radio.sample_rate_hz)} {radio.sample_rate_hz // 8} ")
                self._add(core, kind, channel, sampling_frequency=rate, sampling_frequency_available=available)
            self._add_register(core)
        for index, tone in enumerate(radio.dac.tones):
            self._add_tone(f"altvoltage{index}", tone)

    def _add_tone(self, channel: str, tone: DdsTone) -> None:
        radio = self._device

        def setter(field: str, highest: Callable[[], float], unit: float = 1) -> Callable[[str], None]:
            def write(text: str) -> None:
                refuse_outside(field, float(text) * unit, 0, highest())
                setattr(tone, field, float(text) * unit)

            return write

        self._add(
            TX_CORE, "OUTPUT", channel,
            frequency=Attribute(lambda: round(tone.frequency_hz),
                                setter("frequency_hz", lambda: radio.sample_rate_hz / 2)),
            phase=Attribute(lambda: round(tone.phase_deg * 1000), setter("phase_deg", lambda: 360, 1e-3)),
            scale=Attribute(lambda: f"{tone.scale:.6f}", setter("scale", lambda: 1)),
            raw=Attribute(lambda: int(radio.dac.source == "dds"),
                          lambda text: setattr(radio.dac, "source", "dds" if int(text) else "zero")),
        )  # fmt: skip

    def _add_register(self, core: str) -> None:
        radio = self._device
        mask, clear = (
            (OVERFLOW_BIT, radio.clear_overflow) if core == RX_CORE else (UNDERFLOW_BIT, radio.clear_underflow)
        )

        def write(text: str) -> None:
            self._register[core], *values = (int(word, 0) for word in text.split())
            if self._register[core] == STATUS_REGISTER and values and values[0] & mask:
                clear()

        def read() -> str:
            flagged = radio.overflowed if core == RX_CORE else radio.underflowed
            return hex(mask if self._register[core] == STATUS_REGISTER and flagged else 0)

        self._add(core, "DEBUG", "", direct_reg_access=Attribute(read, write))

    @property
    def _lowest_rate_hz(self) -> int:
        return _LOWEST_RATE_HZ if self._fir_enabled else _LOWEST_RATE_WITHOUT_FIR_HZ

    def _set_rate(self, text: str) -> None:
        rate_hz = int(float(text))
        refuse_outside("sample rate", rate_hz, self._lowest_rate_hz, self._device.board.sample_rate_range_hz[1])
        self._device.set_sample_rate(rate_hz)

    def _keep_core_rate(self, text: str) -> None:
        if float(text) != round(self._device.sample_rate_hz):
            raise OSError(errno.EINVAL, "the FPGA's factor of 8 is not simulated")

    def _set_ensm_mode(self, text: str) -> None:
        self._device.ensm_mode = _one_of("sleep wait alert fdd")(text)

    def _load_fir(self, text: str) -> None:
        self._fir = parse_fir(text)
        self._apply_fir()

    def _apply_fir(self) -> None:
        fir = self._fir if self._fir_enabled else None
        self._device.dac.filter_gain, self._device.adc.filter_gain = (fir.tx_gain, fir.rx_gain) if fir else (1.0, 1.0)

    def _use_fir(self, text: str) -> None:
        needed = self._device.sample_rate_hz < _LOWEST_RATE_WITHOUT_FIR_HZ
        refused = not self._fir if int(text) else needed
        if refused:
            raise ValueError("no filter is loaded, or the rate needs it")
        self._fir_enabled = bool(int(text))
        self._apply_fir()

    def _path_rates(self) -> str:
        rate = round(self._device.sample_rate_hz)
        dac = rate * (16 if self._fir_enabled else 4)
        return f"BBPLL:983040000 DAC:{dac} T2:{dac} T1:{dac // 2} TF:{dac // 4} TXSAMP:{rate}"


def _channel_element(parent: ElementTree.Element, device: str, kind: str, channel: str) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, "channel", id=channel, type=kind.lower())
    if channel.startswith("altvoltage"):
        element.set("name", (("RX_LO", "TX_LO") if device == PHY else _TONE_NAMES)[int(channel[-1])])
    elif device in _SAMPLE_FORMATS:
        ElementTree.SubElement(element, "scan-element", index=channel[-1], format=_SAMPLE_FORMATS[device])
    return element
