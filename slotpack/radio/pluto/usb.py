"""Finds Plutos on USB from Linux's sysfs. Unlike libiio's scan, this sends nothing to any network."""

from contextlib import suppress
from pathlib import Path

SYSFS_USB = Path("/sys/bus/usb/devices")
_PLUTO_USB_ID = ("0456", "b673")


def usb_uris_by_serial(root: Path = SYSFS_USB) -> dict[str, str]:
    found = {}
    for label in sorted(root.glob("*/*:*/interface")):
        with suppress(OSError, ValueError):  # a device may be unplugged meanwhile
            device = label.parents[1]
            vendor, product, serial, bus, address = (
                (device / name).read_text().strip() for name in ("idVendor", "idProduct", "serial", "busnum", "devnum")
            )
            if (vendor, product) == _PLUTO_USB_ID and label.read_text().strip() == "IIO":
                interface = int((label.parent / "bInterfaceNumber").read_text(), 16)
                found[serial.lower()] = f"usb:{bus}.{address}.{interface}"
    return found
