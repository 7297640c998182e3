"""What the radios behind a result really were."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from slotpack.notebook import html_table
from slotpack.radio.profile import Profile

_RADIO_FIELDS = ("kind", "model", "serial", "firmware")
IDEAL_MODEL = "ideal air"
IDEAL_SOURCE = "Computed on the ideal air; this is not a hardware result."


@dataclass(frozen=True, kw_only=True)
class Sourced:
    """The fields that every result has."""

    simulated: bool = True  # unless every radio was hardware
    radios: dict[str, dict[str, str | None]] = field(default_factory=dict)  # kind, model, serial and firmware
    warnings: list[str] = field(default_factory=list)

    def _table(self) -> tuple[str, list[dict[str, Any]]]:
        """The heading and rows that Jupyter shows: a study's points, or else the result's plain fields."""
        fields = vars(self)
        if "points" in fields:
            return type(self).__name__, fields["points"]
        plain = {key: value for key, value in fields.items() if key != "warnings" and not isinstance(value, dict)}
        rows = [{"field": key, "value": "unknown or none" if value is None else value} for key, value in plain.items()]
        return type(self).__name__, rows

    def _repr_html_(self) -> str:
        return html_table(*self._table(), [source_line(self.radios), *(f"Warning: {one}" for one in self.warnings)])


def describe_radios(profiles: Mapping[str, Profile]) -> dict[str, Any]:
    """The `simulated` and `radios` fields of a result, from what each radio says of itself."""
    return describe_known({name: vars(profile) for name, profile in profiles.items()})


def describe_known(radios: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The same fields from a record of the radios."""
    radios = {name: {key: radio[key] for key in _RADIO_FIELDS} for name, radio in radios.items()}
    return {"simulated": {radio["kind"] for radio in radios.values()} != {"hardware"}, "radios": radios}


def describe_ideal_air(names: Iterable[str]) -> dict[str, Any]:
    """The same fields for a result worked out from gains alone."""
    radio = {"kind": "simulated", "model": IDEAL_MODEL, "serial": None, "firmware": None}
    return describe_known(dict.fromkeys(names, radio))


def source_line(radios: Mapping[str, Mapping[str, Any]]) -> str:
    """One sentence for a table or a page."""
    stand_ins = {name: radio["kind"] for name, radio in radios.items() if radio["kind"] != "hardware"}
    if not radios:
        return "Nothing says what the radios were, so this may not be a hardware result."
    if not stand_ins:
        return "Measured on hardware."
    if all(radio["model"] == IDEAL_MODEL for radio in radios.values()):
        return IDEAL_SOURCE
    if len(stand_ins) == len(radios):
        kinds = " and ".join(sorted(set(stand_ins.values())))
        return f"Measured on {kinds} radios; this is not a hardware result."
    named = ", ".join(f"{name} is {kind}" for name, kind in stand_ins.items())
    return f"Only some radios are real ({named}); this is not a hardware result."
