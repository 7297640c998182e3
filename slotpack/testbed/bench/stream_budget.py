"""Refuses streams that USB or a host cannot sustain, and says what would work."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from slotpack.radio.limits import SAMPLE_RATE_RANGE_HZ
from slotpack.radio.probe import MIN_HALF_WIDTH, probe_half_width
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.schema.radios import RfSection

# Analog Devices promise the first without loss, and measured the second on one radio alone on its bus.
RADIO_SAMPLES_PER_S = 4e6
BUS_SAMPLES_PER_S = 6.8e6
# A process's radios share the interpreter's lock, so they get one core between them.
HOST_CORE_SHARE = 0.8


def check_usb(rf: RfSection, streams: Mapping[str, int], uris: Mapping[str, str]) -> None:
    """`streams` is 2 for a radio that also sends, else 1. Only a usb: address tells which bus a radio is on."""
    buses: dict[str, list[str]] = defaultdict(list)
    for name, uri in uris.items():
        if bus := re.match(r"usb:(\d+)\.", uri):
            buses[bus[1]].append(name)
    loads = [
        (count * rf.sample_rate_hz, RADIO_SAMPLES_PER_S, f"radio {name!r}", "") for name, count in streams.items()
    ] + [
        (
            sum(streams[name] for name in names) * rf.sample_rate_hz,
            BUS_SAMPLES_PER_S,
            f"USB bus {bus} ({', '.join(names)})",
            "move radios to another bus or to agents",
        )
        for bus, names in buses.items()
    ]
    needed, limit, where, remedy = max(loads, key=lambda load: load[0] / load[1])
    if needed > limit:
        cause = f"{where} would stream {needed / 1e6:g} MS/s, and USB sustains {limit / 1e6:g}"
        raise InputError(_refusal(rf, cause, limit / needed, remedy))


def check_hosts(rf: RfSection, hosts: Sequence[str], core_shares: Sequence[float]) -> None:
    totals: dict[str, float] = defaultdict(float)
    for host, share in zip(hosts, core_shares, strict=True):
        totals[host] += share
    host, needed = max(totals.items(), key=lambda total: total[1])
    if needed > HOST_CORE_SHARE:
        cause = f"the radios of {host} need {needed:.0%} of a core, and one process sustains {HOST_CORE_SHARE:.0%}"
        # The margin is for the next start, whose timing will differ a little.
        raise InputError(_refusal(rf, cause, 0.8 * HOST_CORE_SHARE / needed, "spread the radios over more agents"))


def _refusal(rf: RfSection, cause: str, scale: float, remedy: str) -> str:
    rate_hz = math.floor(rf.sample_rate_hz * scale / 1e4) * 1e4
    usable = rate_hz >= SAMPLE_RATE_RANGE_HZ[0] and probe_half_width(rf.frequency_hz, rate_hz) >= MIN_HALF_WIDTH
    remedies = [f"set rf.sample_rate_hz = {rate_hz:.0f} or less" if usable else "", remedy]
    return f"rf.sample_rate_hz: {cause}; {', or '.join(filter(None, remedies))}"
