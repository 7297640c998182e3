"""Every call whose form depends on libiio's version. Only 0.x is supported."""

import ctypes
from typing import Any

from slotpack.radio.interface import RadioError

_REMEDY = "Install libiio 0.x (Debian: apt-get install libiio0 libiio-utils), then pip install 'pylibiio<1' pyadi-iio"


def import_pyadi() -> Any:
    try:
        import adi
        import iio
    except Exception as error:  # ctypes reports a missing or mismatched library in several ways
        cause = f"{type(error).__name__}: {error}"
        raise RadioError(f"libiio is missing or does not match pylibiio ({cause}). {_REMEDY}") from error
    if iio.version[0] >= 1:  # there, pyadi's way of stopping a cyclic buffer leaves it playing
        raise RadioError("libiio {}.{} is not supported. {}".format(*iio.version[:2], _REMEDY))
    return adi


def set_kernel_blocks(core: Any, count: int) -> None:
    """While any client has a buffer open, the radio ignores this and still reports success."""
    core.set_kernel_buffers_count(count)


def open_buffer(core: Any, samples: int, output: bool, cyclic: bool = False) -> Any:
    """For the first chain's I and Q. It closes when its last reference goes."""
    import iio

    for name in ("voltage0", "voltage1"):
        core.find_channel(name, output).enabled = True
    return iio.Buffer(core, samples, cyclic)


def scan_usb() -> dict[str, str]:
    """Descriptions by URI. The bindings' public scan cannot be kept off the network, so this uses the calls beneath."""
    import_pyadi()
    import iio

    scan, found = iio._create_scan_context(b"usb", 0), ctypes.POINTER(iio._ContextInfoPtr)()
    try:
        count = iio._get_context_info_list(scan, ctypes.byref(found))
        descriptions = {
            iio._context_info_get_uri(info).decode(): iio._context_info_get_description(info).decode(errors="replace")
            for info in found[:count]
        }
        iio._context_info_list_free(found)
    finally:
        iio._destroy_scan_context(scan)
    return descriptions
