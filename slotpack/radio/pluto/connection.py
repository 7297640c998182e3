"""A connection to a Pluto through pyadi-iio: its attributes, and what its errors mean."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from slotpack.radio.interface import RadioError
from slotpack.radio.pluto.libiio import import_pyadi

PHY, RX_CORE, TX_CORE = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
CALL_TIMEOUT_MS = 2000
_REFUSALS = (errno.EINVAL, errno.EOPNOTSUPP, errno.EACCES, errno.ERANGE, errno.ENOMEM)

# Device name, channel id (None for the device's own attributes), and whether the channel is an output.
Place = tuple[str, str | None, bool]
CHIP: Place = (PHY, None, False)
RX: Place = (PHY, "voltage0", False)
TX: Place = (PHY, "voltage0", True)
SECOND_TX: Place = (PHY, "voltage1", True)
FIR: Place = (PHY, "out", False)
RX_LO: Place = (PHY, "altvoltage0", True)
TX_LO: Place = (PHY, "altvoltage1", True)
_PLACE_NAMES = {
    RX: "the receiver",
    TX: "the transmitter",
    SECOND_TX: "the second transmitter",
    RX_LO: "the RX oscillator",
    TX_LO: "the TX oscillator",
}


class LinkLost(RadioError):
    """The connection failed. Replies carry no request id, so it must not be used again."""


class DeviceFault(LinkLost):
    """The radio answered with an I/O error."""


class Connection:
    """Every setting is written, then read back."""

    def __init__(self, name: str, uri: str) -> None:
        self.label = f"radio {name!r} at {uri}"
        # Without an address, pyadi and libiio pick a radio themselves.
        if not uri.partition(":")[2].strip():
            raise RadioError(f"{self.label}: expected a full URI such as usb:1.4.5 or ip:192.168.2.1")
        self._attributes: dict[tuple[Place, str], Any] = {}
        with self.doing("connecting"):
            self.sdr = _connect(uri)
        if self.sdr is None or not all(map(self.sdr.ctx.find_device, (PHY, RX_CORE, TX_CORE))):
            self.close()
            raise RadioError(
                f"{self.label}: answers, but its transceiver did not start; "
                "power it off and on, then check its supply, its reference clock and its firmware"
            )
        with self.doing("connecting"):
            self.sdr.ctx.set_timeout(CALL_TIMEOUT_MS)
        self.context_attributes: dict[str, str] = dict(self.sdr.ctx.attrs)

    def close(self) -> None:
        """Destroy all buffers first: one that outlives its context can crash the process."""
        self._attributes.clear()
        with suppress(AttributeError):
            self.sdr.close()
            del self.sdr

    def device(self, name: str) -> Any:
        return self.sdr.ctx.find_device(name)

    def places_with(self, device: str, name: str) -> list[Place]:
        """The device's output channels that have this attribute."""
        channels = self.device(device).channels
        return sorted((device, channel.id, True) for channel in channels if channel.output and name in channel.attrs)

    def has(self, place: Place, name: str) -> bool:
        # pylibiio rebuilds a whole device at each look-up, which costs more than the round trip.
        if (place, name) not in self._attributes:
            device_name, channel, output = place
            owner = self.device(device_name)
            if channel:
                owner = owner.find_channel(channel, output)
            self._attributes[place, name] = owner.attrs.get(name) if owner else None
        return self._attributes[place, name] is not None

    def read(self, place: Place, name: str) -> str:
        with self.doing(f"reading {name}"):
            return str(self._attribute(place, name).value)

    def read_range(self, place: Place, name: str) -> tuple[float, float]:
        low, _, high = map(float, self.read(place, f"{name}_available").strip("[] \n").split())
        return low, high

    def write(self, place: Place, name: str, value: float | str) -> None:
        """For the few attributes that do not read back as written."""
        shown = "" if "\n" in str(value) else f" to {value}"
        with self.doing(f"setting {name} of {_describe(place)}{shown}"):
            self._attribute(place, name).value = str(value)

    def set(self, place: Place, name: str, value: float | str, tolerance: float = 0) -> None:
        self.write(place, name, value)
        self.expect(place, name, value, tolerance)

    def expect(self, place: Place, name: str, value: float | str, tolerance: float = 0) -> None:
        found = self.read(place, name).split()[0]
        differs = found != value if isinstance(value, str) else abs(float(found) - value) > tolerance
        if differs:
            raise RadioError(f"{self.label}: {name} of {_describe(place)} reads {found}, but was set to {value}")

    @contextmanager
    def doing(self, action: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise RadioError(f"{self.label}: refused {action}: {error}") from None
        except OSError as error:
            code = abs(error.errno or errno.EIO)
            cause = f"{action}: {os.strerror(code)} (errno {code})"
            # Tracebacks hold buffers, which must not outlive their context.
            error.__traceback__ = None
            if code == errno.EBUSY:
                raise RadioError(f"{self.label}: is busy; close the program that uses it. Failed {cause}") from None
            if code == errno.EIO:
                raise DeviceFault(f"{self.label}: reports a fault; check its USB supply. Failed {cause}") from None
            if code in _REFUSALS and action != "connecting":
                raise RadioError(f"{self.label}: refused {cause}") from None
            raise LinkLost(f"{self.label}: is absent or not answering; check cable and URI. Failed {cause}") from None

    def _attribute(self, place: Place, name: str) -> Any:
        if not self.has(place, name):
            raise RadioError(f"{self.label}: has no attribute {name} on {place[0]}; its firmware is not supported")
        return self._attributes[place, name]


def _connect(uri: str) -> Any:
    """None if the board answered, and pyadi missed one of its devices."""
    adi = import_pyadi()
    try:
        return adi.Pluto(uri=uri)
    except Exception as error:
        if isinstance(error.__context__, OSError):  # pyadi hides it behind "No device found"
            raise error.__context__ from None
        if str(error) == "No device found":
            raise OSError(errno.ENODEV, str(error)) from None
        return None


def _describe(place: Place) -> str:
    return _PLACE_NAMES.get(place, place[0])
