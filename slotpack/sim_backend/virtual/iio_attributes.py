"""A simulated Pluto as libiio sees it: its devices, channels and attributes."""

import errno
from collections.abc import Callable
from dataclasses import dataclass

from slotpack.sim_backend import datasheet
from slotpack.sim_backend.dac import DdsTone
from slotpack.sim_backend.datasheet import OVERFLOW_BIT, STATUS_REGISTER, UNDERFLOW_BIT
from slotpack.sim_backend.device import REFERENCE_HZ, SimulatedPluto, refuse_outside
from slotpack.sim_backend.virtual.context_xml import PHY, RX_CORE, TX_CORE, Address, context_xml
from slotpack.sim_backend.virtual.fir import Fir, parse_fir
from slotpack.sim_backend.virtual.fpga import FACTOR
from slotpack.sim_backend.virtual.registers import Register, Registers, flag_register

_LOWEST_RATE_WITHOUT_FIR_HZ = 2_083_333
_TRACKING_LOOPS = ("quadrature", "rf_dc_offset", "bb_dc_offset")
_PRODUCT_ID_REGISTER, _AD9361_PRODUCT_ID = 0x037, 0x0A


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


def _switch(owner: object, field: str) -> Attribute:
    return Attribute(lambda: int(getattr(owner, field)), lambda text: setattr(owner, field, _flag(text)))


def _flag(text: str) -> bool:
    return _one_of("0 1")(text) == "1"


def _span(lowest: float, highest: float) -> str:
    return f"[{lowest:.0f} 1 {highest:.0f}]"


def _decibels(text: str) -> float:
    return float(text.removesuffix("dB"))


class PlutoAttributes:
    """A bad value raises ValueError, LookupError or OSError."""

    def __init__(self, device: SimulatedPluto, serial: str) -> None:
        self.serial = serial
        self._device = device
        self._fir: Fir | None = None
        self._fir_enabled = False
        self.fpga_factor = {TX_CORE: 1, RX_CORE: 1}
        self.table: dict[Address, Attribute] = {}
        self._add_phy()
        self._add_chains()
        self._add_oscillators()
        self._add_cores()

    def context_xml(self) -> bytes:
        identity = {
            "hw_model": f"slotpack virtual {self._device.board.title}",
            "hw_serial": self.serial,
            "fw_version": "v0.39" if self._device.faults.underflow_flag_wired else "v0.33",
            "ad9361-phy,model": self._device.board.chip,
            "ad9361-phy,xo_correction": str(REFERENCE_HZ),
        }
        return context_xml(identity, self.table)

    def check_awake_for(self, address: Address) -> None:
        """A sleeping chip takes no setting but the one that wakes it."""
        device, kind, _, name = address
        if self._device.ensm_mode == "sleep" and device == PHY and kind != "DEBUG" and name != "ensm_mode":
            raise OSError(errno.EINVAL, "asleep")

    def _add(self, device: str, kind: str, channel: str, /, **attributes: Attribute) -> None:
        self.table.update({(device, kind, channel, name): attribute for name, attribute in attributes.items()})

    def _add_phy(self) -> None:
        radio, calibrations = self._device, "auto manual manual_tx_quad tx_quad"
        self._add(
            PHY, "", "",
            calib_mode=Attribute(self._describe_calib_mode, lambda text: radio.calibrate(_one_of(calibrations)(text))),
            calib_mode_available=_fixed(calibrations),
            ensm_mode=Attribute(lambda: radio.ensm_mode, self._set_ensm_mode),
            filter_fir_config=Attribute(self._describe_fir, self._load_fir),
            tx_path_rates=Attribute(self._path_rates),
            xo_correction=Attribute(lambda: radio.xo_correction_hz, lambda text: radio.correct_reference(int(text))),
        )  # fmt: skip
        self._add(PHY, "DEBUG", "", loopback=_switch(radio, "digital_loopback"))
        self._add_registers(PHY, {_PRODUCT_ID_REGISTER: Register(lambda: _AD9361_PRODUCT_ID, lambda _: None)})
        self._add(PHY, "INPUT", "out", voltage_filter_fir_en=Attribute(lambda: int(self._fir_enabled), self._use_fir))
        self._add(PHY, "INPUT", "temp0", input=_fixed(36000))

    def _describe_calib_mode(self) -> str:
        """A real Pluto adds a number to one mode, which is no part of the name that it accepts."""
        mode = self._device.calib_mode
        return f"{mode} 26" if mode == "manual_tx_quad" else mode

    def _add_chains(self) -> None:
        radio, modes = self._device, "manual fast_attack slow_attack hybrid"
        rates = {
            "sampling_frequency": Attribute(lambda: round(radio.sample_rate_hz), self._set_rate),
            "sampling_frequency_available": Attribute(lambda: _span(*self._rate_range_hz)),
        }
        receiving = rates | self._bandwidth(56_000_000) | {
            "gain_control_mode_available": _fixed(modes),
            "hardwaregain_available": Attribute(lambda: _span(*datasheet.rx_gain_range_db(radio.rx_frequency_hz))),
            "rf_port_select": _stored("A_BALANCED", _one_of("A_BALANCED")),
        } | {f"{loop}_tracking_en": _switch(radio.tracking, loop) for loop in _TRACKING_LOOPS}  # fmt: skip
        sending = rates | self._bandwidth(40_000_000) | {
            "hardwaregain_available": _fixed("[-89.750000 0.250000 0.000000]"),
            "rf_port_select": _stored("A", _one_of("A")),
        }  # fmt: skip
        self._add(
            PHY, "INPUT", "voltage0", **receiving,
            gain_control_mode=Attribute(lambda: radio.gain_mode,
                                        lambda text: setattr(radio, "gain_mode", _one_of(modes)(text))),
            hardwaregain=Attribute(lambda: f"{radio.rx_gain_db:.6f} dB",
                                   lambda text: radio.set_rx_gain_db(int(_decibels(text)))),
            rssi=Attribute(lambda: f"{radio.rssi_db():.2f} dB"),
        )  # fmt: skip
        self._add(
            PHY, "OUTPUT", "voltage0", **sending,
            hardwaregain=Attribute(lambda: f"{radio.tx_gain_db:.6f} dB",
                                   lambda text: radio.set_tx_gain_db(_decibels(text))),
        )  # fmt: skip
        if radio.board.chains == 2:
            self._add(
                PHY, "INPUT", "voltage1", **receiving,
                gain_control_mode=_stored("slow_attack", _one_of(modes)),
                hardwaregain=_stored("71.000000 dB", lambda text: f"{int(_decibels(text)):.6f} dB"),
            )  # fmt: skip
            self._add(
                PHY, "OUTPUT", "voltage1", **sending,
                hardwaregain=Attribute(lambda: f"{radio.second_tx_gain_db:.6f} dB",
                                       lambda text: radio.set_tx_gain_db(_decibels(text), second_chain=True)),
            )  # fmt: skip

    def _bandwidth(self, advertised_hz: int) -> dict[str, Attribute]:
        """The chip clamps a value without complaint, and an AD9363A does so well below what it advertises."""

        def take(text: str) -> int:
            bandwidth_hz = min(max(200_000, int(text)), advertised_hz, self._device.board.widest_bandwidth_hz)
            if bandwidth_hz != int(str(bandwidth.read())):
                self._device.filters_changed()
            return bandwidth_hz

        bandwidth = _stored("18000000", take)
        return {"rf_bandwidth": bandwidth, "rf_bandwidth_available": _fixed(_span(200_000, advertised_hz))}

    def _add_oscillators(self) -> None:
        radio = self._device

        def powerdown(field: str) -> Attribute:
            return Attribute(lambda: int(not getattr(radio, field)), lambda text: setattr(radio, field, not int(text)))

        # The synthesiser's step makes the read-back differ from what was written.
        rx = Attribute(lambda: int(radio.rx_frequency_hz // 2.4 * 2.4), lambda text: radio.tune_rx(int(text)))
        tx = Attribute(lambda: int(radio.frequency_hz // 2.4 * 2.4), lambda text: radio.tune_tx(int(text)))
        for channel, frequency, range_hz, field in (
            ("altvoltage0", rx, radio.board.rx_frequency_range_hz, "rx_powered"),
            ("altvoltage1", tx, radio.board.tx_frequency_range_hz, "tx_powered"),
        ):
            available = _fixed(_span(*range_hz))
            self._add(
                PHY, "OUTPUT", channel, frequency=frequency, frequency_available=available, powerdown=powerdown(field)
            )

    def _add_cores(self) -> None:
        radio = self._device
        underflow = flag_register(UNDERFLOW_BIT, lambda: radio.underflowed, radio.clear_underflow)
        overflow = flag_register(OVERFLOW_BIT, lambda: radio.overflowed, radio.clear_overflow)
        self._add_core(TX_CORE, "OUTPUT", underflow)
        self._add_core(RX_CORE, "INPUT", overflow)
        for index, tone in enumerate(radio.dac.tones):
            self._add_tone(f"altvoltage{index}", tone)

    def _add_core(self, core: str, kind: str, status: Register) -> None:
        def rate_hz(factor: int) -> int:
            return round(self._device.sample_rate_hz) // factor

        def choose_factor(text: str) -> None:
            self.fpga_factor[core] = {rate_hz(1): 1, rate_hz(FACTOR): FACTOR}[int(float(text))]

        for channel in range(2 * self._device.board.chains):
            self._add(
                core, kind, f"voltage{channel}",
                sampling_frequency=Attribute(lambda: rate_hz(self.fpga_factor[core]), choose_factor),
                sampling_frequency_available=Attribute(lambda: f"{rate_hz(1)} {rate_hz(FACTOR)} "),
            )  # fmt: skip
        self._add_registers(core, {STATUS_REGISTER: status})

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

    def _add_registers(self, device: str, live: dict[int, Register]) -> None:
        registers = Registers(live)
        self._add(device, "DEBUG", "", direct_reg_access=Attribute(registers.read, registers.write))

    @property
    def _rate_range_hz(self) -> tuple[float, float]:
        lowest_hz, highest_hz = self._device.board.sample_rate_range_hz
        return lowest_hz if self._fir_enabled else _LOWEST_RATE_WITHOUT_FIR_HZ, highest_hz

    def _set_rate(self, text: str) -> None:
        rate_hz = int(float(text))
        refuse_outside("sample rate", rate_hz, *self._rate_range_hz)
        self._device.set_sample_rate(rate_hz)

    def _set_ensm_mode(self, text: str) -> None:
        self._device.ensm_mode = _one_of("sleep wait alert fdd")(text)

    def _describe_fir(self) -> str:
        taps, interpolation, decimation = self._fir[:3] if self._fir else (0, 0, 0)
        return f"FIR Rx: {taps},{decimation} Tx: {taps},{interpolation}"

    def _load_fir(self, text: str) -> None:
        self._fir = parse_fir(text)
        self._apply_fir()

    def _apply_fir(self) -> None:
        fir = self._fir if self._fir_enabled else None
        self._device.dac.filter_gain, self._device.adc.filter_gain = (fir.tx_gain, fir.rx_gain) if fir else (1.0, 1.0)
        if fir and fir.rate_hz:
            self._device.set_sample_rate(fir.rate_hz)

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
