"""Finds Plutos on USB: from sysfs on Linux, and through libiio elsewhere. Nothing is sent to any network."""

import re
from contextlib import suppress
from pathlib import Path

from slotpack.radio.pluto import libiio

SYSFS_USB = Path("/sys/bus/usb/devices")
_PLUTO_USB_ID = "0456:b673"


def usb_serials_by_uri() -> dict[str, str]:
    """Serials are in lower case. A clone's may be blank, or the same as another's."""
    return _from_sysfs() if SYSFS_USB.is_dir() else _from_libiio()


def usb_uris_with(serial: str) -> list[str]:
    return [uri for uri, found in usb_serials_by_uri().items() if found == serial.lower()]


def _from_sysfs() -> dict[str, str]:
    found = {}
    for label in sorted(SYSFS_USB.glob("*/*:*/interface")):
        with suppress(OSError, ValueError):  # a device may be unplugged meanwhile
            device = label.parents[1]
            vendor, product, bus, address = (
                (device / name).read_text().strip() for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            if f"{vendor}:{product}" == _PLUTO_USB_ID and label.read_text().strip() == "IIO":
                interface = int((label.parent / "bInterfaceNumber").read_text(), 16)
                serial = (device / "serial").read_text() if (device / "serial").exists() else ""
                found[f"usb:{bus}.{address}.{interface}"] = serial.strip().lower()
    return found


def _from_libiio() -> dict[str, str]:
    try:
        descriptions = libiio.scan_usb()
    except OSError:  # this host has no USB, or its libiio was built without
        return {}
    found = {}
    for uri, description in descriptions.items():
        if description.startswith(_PLUTO_USB_ID):
            serial = re.search(r"serial=(\S*)", description)
            found[uri] = serial[1].lower() if serial else ""
    return found
