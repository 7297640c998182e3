"""A device's registers, as `direct_reg_access` reaches them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Register(NamedTuple):
    read: Callable[[], int]
    write: Callable[[int], None]


def flag_register(bit: int, is_set: Callable[[], bool], clear: Callable[[], None]) -> Register:
    """Writing the bit back clears it."""
    return Register(lambda: bit if is_set() else 0, lambda value: clear() if value & bit else None)


class Registers:
    """Those that are not `live` keep what is written to them, and do nothing."""

    def __init__(self, live: Mapping[int, Register]) -> None:
        self._live = live
        self._stored: dict[int, int] = {}
        self._address = 0

    def write(self, text: str) -> None:
        """An address alone chooses what the next read returns."""
        self._address, *values = (int(word, 0) for word in text.split())
        if values and self._address in self._live:
            self._live[self._address].write(values[0])
        elif values:
            self._stored[self._address] = values[0]

    def read(self) -> str:
        live = self._live.get(self._address)
        return hex(live.read() if live else self._stored.get(self._address, 0))
