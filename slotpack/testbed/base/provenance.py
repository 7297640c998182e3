"""What the radios behind a result really were."""

from collections.abc import Iterable, Mapping
from typing import Any

from slotpack.radio.profile import Profile

IDEAL_MODEL = "ideal air"


def describe_radios(profiles: Mapping[str, Profile]) -> dict[str, Any]:
    """The `simulated` and `radios` fields of a result, from what each radio says of itself."""
    radios = {
        name: {"kind": profile.kind, "model": profile.model, "serial": profile.serial, "firmware": profile.firmware}
        for name, profile in profiles.items()
    }
    return {"simulated": {radio["kind"] for radio in radios.values()} != {"hardware"}, "radios": radios}


def describe_ideal_air(names: Iterable[str]) -> dict[str, Any]:
    """The same fields for a result worked out from gains alone."""
    radio = {"kind": "simulated", "model": IDEAL_MODEL, "serial": None, "firmware": None}
    return {"simulated": True, "radios": {name: dict(radio) for name in names}}


def source_line(radios: Mapping[str, Mapping[str, Any]]) -> str:
    """One sentence for a table or a page."""
    stand_ins = {name: radio["kind"] for name, radio in radios.items() if radio["kind"] != "hardware"}
    if not radios:
        return "Nothing says what the radios were, so this may not be a hardware result."
    if not stand_ins:
        return "Measured on hardware."
    if all(radio["model"] == IDEAL_MODEL for radio in radios.values()):
        return "Computed on the ideal air; this is not a hardware result."
    if len(stand_ins) == len(radios):
        kinds = " and ".join(sorted(set(stand_ins.values())))
        return f"Measured on {kinds} radios; this is not a hardware result."
    named = ", ".join(f"{name} is {kind}" for name, kind in stand_ins.items())
    return f"Only some radios are real ({named}); this is not a hardware result."
