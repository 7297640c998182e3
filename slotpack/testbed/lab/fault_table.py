"""The self-test's findings as a [faults] table for a scenario."""

from collections.abc import Mapping, Sequence
from statistics import median

import tomlkit

from slotpack.testbed.lab.findings import Finding
from slotpack.testbed.scenario.schema.radios import FaultsSection

FaultValues = dict[str, float | bool]
# One value for all radios would take away the differences between them, which are all that matters.
_ONLY_BY_RADIO = ("oscillator_ppm", "oscillator_drift_ppm_per_s")


def faults_by_radio(findings: Sequence[Finding], names: Sequence[str]) -> dict[str, FaultValues]:
    """A value that the simulator cannot play is moved to the nearest that it can."""
    found: dict[str, FaultValues] = {name: {} for name in names}
    for finding in findings:
        if finding.quantity in FaultsSection.model_fields and finding.quantity and finding.measured is not None:
            found[finding.subject][finding.quantity] = _playable(finding.quantity, finding.measured)
    return found


def shared_faults(by_radio: Mapping[str, FaultValues]) -> FaultValues:
    """Each number's median over the radios. A flag counts as wired only if it is on all."""
    shared: FaultValues = {}
    for key in FaultsSection.model_fields:
        values = [faults[key] for faults in by_radio.values() if key in faults]
        if values and key not in _ONLY_BY_RADIO:
            shared[key] = all(values) if isinstance(values[0], bool) else round(median(values), 2)
    return shared


def fault_table(by_radio: Mapping[str, FaultValues], source: str) -> str:
    """Each radio's own table is commented out, since it would clash with one that a scenario writes inline."""
    lines = [f"# From slotpack doctor --self-test. {' '.join(source.split())}", "# The median over the radios:"]
    lines += tomlkit.dumps({"faults": shared_faults(by_radio)}).splitlines()
    lines += ["", "# Each radio's own values, which outrank those above:"]
    lines += [f"# {line}".rstrip() for line in tomlkit.dumps({"radio": _as_tables(by_radio)}).splitlines()]
    return "\n".join(lines) + "\n"


def _as_tables(by_radio: Mapping[str, FaultValues]) -> dict[str, dict[str, FaultValues]]:
    return {name: {"faults": faults} for name, faults in by_radio.items()}


def _playable(key: str, value: float | bool) -> float | bool:
    for limit in FaultsSection.model_fields[key].metadata:
        value = max(getattr(limit, "ge", value), value)
        value = min(getattr(limit, "le", value), value)
    return value
