"""Refuses streams that USB or a host cannot sustain, and says what would work."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from slotpack.radio.band import Band
from slotpack.radio.profile import Profile
from slotpack.testbed.base.errors import InputError

# Analog Devices measured this on one radio alone on its USB 2 bus.
BUS_SAMPLES_PER_S = 6.8e6
# Of each core. The rest is for the controller, and for catching up after a pause.
HOST_CORE_SHARE = 0.8


class _Load(NamedTuple):
    samples_per_s: float
    limit_samples_per_s: float
    where: str
    connection: str
    remedy: str


def check_usb(band: Band, profiles: Mapping[str, Profile], streams: Mapping[str, int], uris: Mapping[str, str]) -> None:
    """`streams` is 2 for a radio that also sends, else 1. Only a usb: address tells which bus a radio is on."""
    buses: dict[str, list[str]] = defaultdict(list)
    for name, uri in uris.items():
        if bus := re.match(r"usb:(\d+)\.", uri):
            buses[bus[1]].append(name)
    loads = []
    for name, count in streams.items():
        limit = profiles[name].stream_samples_per_s
        connection = "USB" if limit <= BUS_SAMPLES_PER_S else "its Ethernet"
        loads.append(_Load(count * band.sample_rate_hz, limit, f"radio {name!r}", connection, ""))
    for number, names in buses.items():
        needed = sum(streams[name] for name in names) * band.sample_rate_hz
        where = f"USB bus {number} ({', '.join(names)})"
        loads.append(_Load(needed, BUS_SAMPLES_PER_S, where, "USB", "move radios to another bus or to agents"))
    worst = max(loads, key=lambda load: load.samples_per_s / load.limit_samples_per_s)
    needed, limit, where, connection, remedy = worst
    if needed > limit:
        cause = f"{where} would stream {needed / 1e6:g} MS/s, and {connection} sustains {limit / 1e6:g}"
        raise InputError(_refusal(band, profiles, cause, limit / needed, remedy))


def check_hosts(
    band: Band,
    profiles: Mapping[str, Profile],
    hosts: Sequence[str],
    core_shares: Sequence[float],
    cores: Mapping[str, int],
) -> None:
    """`hosts` and `core_shares` are for each radio. `cores` is how many the stations of each host can use."""
    totals: dict[str, float] = defaultdict(float)
    for host, share in zip(hosts, core_shares, strict=True):
        totals[host] += share
    loads = [(total, cores[host], f"the radios of {host} need") for host, total in totals.items()]
    loads += [(share, 1, f"one radio of {host} needs") for host, share in zip(hosts, core_shares, strict=True)]
    needed, usable, who = max(loads, key=lambda load: load[0] / load[1])
    if needed > (limit := HOST_CORE_SHARE * usable):
        cause = f"{who} {needed:.0%} of a core, and can count on {limit:.0%}"
        # The margin is for the next start, whose timing will differ a little.
        raise InputError(_refusal(band, profiles, cause, 0.8 * limit / needed, "spread the radios over more agents"))


def _refusal(band: Band, profiles: Mapping[str, Profile], cause: str, scale: float, remedy: str) -> str:
    rate_hz = math.floor(band.sample_rate_hz * scale / 1e4) * 1e4
    in_range = all(rate_hz >= profile.sample_rate_range_hz[0] for profile in profiles.values())
    usable = in_range and Band(band.frequency_hz, rate_hz, band.oscillator_ppm).leaves_room
    remedies = [f"set rf.sample_rate_hz = {rate_hz:.0f} or less" if usable else "", remedy]
    return f"rf.sample_rate_hz: {cause}; {', or '.join(filter(None, remedies))}"
