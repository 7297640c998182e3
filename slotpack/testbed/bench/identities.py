"""Checks that each name is the board that it should be, and that no board has two names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from slotpack.radio.pluto.driver import PlutoRadio
from slotpack.testbed.agents.client import RemoteRadio
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.schema.radios import RadioSection

RealRadio = PlutoRadio | RemoteRadio
_SUBNET_RULE = "Every Pluto ships as 192.168.2.1; over ip: each needs a subnet of its own, set in its config.txt"


def check_identities(radios: Sequence[RealRadio], sections: Mapping[str, RadioSection]) -> None:
    by_serial: dict[str, list[RealRadio]] = defaultdict(list)
    for radio in radios:
        serial, wanted = (radio.profile.serial or "").lower(), sections[radio.name].serial
        if wanted and wanted.lower() != serial:
            raise InputError(f"radio.{radio.name}.serial: expected {wanted}, but {radio.uri} has {serial or 'none'}")
        if radio.profile.kind != "simulated":
            by_serial[serial].append(radio)
    for namesakes in by_serial.values():
        if len(namesakes) > 1:
            _check_boards_differ(namesakes)


def _check_boards_differ(radios: Sequence[RealRadio]) -> None:
    """Clones may share a serial or have none. So each radio leaves its number on its board, and must find it there."""
    earlier_marks = [radio.swap_mark(number) for number, radio in enumerate(radios)]
    found = [round(radio.swap_mark(number)) for number, radio in enumerate(radios)]
    for radio, mark in reversed(list(zip(radios, earlier_marks, strict=True))):
        radio.swap_mark(mark)
    for number, radio in enumerate(radios):
        if found[number] == number:
            continue
        if found[number] >= len(radios):
            raise InputError(f"radio {radio.name!r}: another program is changing its settings")
        raise InputError(f"radios {radio.name!r} and {radios[found[number]].name!r} are one Pluto. {_SUBNET_RULE}")
