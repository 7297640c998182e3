"""A scenario's IP interfaces, the static routes between them, and the links that those use."""

import logging
from collections import deque
from ipaddress import IPv4Interface

import numpy as np

from slotpack.mac.rates import Floats, RateTable, slot_rates
from slotpack.radio.decibels import from_db
from slotpack.station.streamed.orders import Interface
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.drawn_layouts import has_demand
from slotpack.testbed.scenario.schema import ScenarioFile

# A target that nobody gave leaves room for fading, and for errors of measurement.
_DEFAULT_MARGIN_DB, _DEFAULT_LOAD = 3.0, 0.9

Routes = dict[str, dict[str, int]]  # by radio and destination address: the link to send on


def interfaces_of(settings: ScenarioFile) -> dict[str, Interface]:
    """By `name_key`, spare radios included."""
    tables = ((name, radio.tun) for name, radio in settings.radio.items())
    return {name_key(name): Interface(tun.address, tun.netns) for name, tun in tables if tun}


def linked_addresses(settings: ScenarioFile) -> dict[str, IPv4Interface]:
    """Of the radios that have an interface and a link."""
    if not (interfaces := interfaces_of(settings)):
        return {}
    linked = {name_key(name) for link in settings.link for name in (link.tx, link.rx)}
    return {name: IPv4Interface(interface.address) for name, interface in interfaces.items() if name in linked}


def static_routes(settings: ScenarioFile) -> Routes:
    """From each interface to the others in its subnet, by the fewest hops."""
    addresses, routes = linked_addresses(settings), Routes()
    for destination, address in addresses.items():
        next_links = _next_links_to(settings, destination)
        for radio in (name for name, own in addresses.items() if address.ip in own.network):
            while radio in next_links:
                routes.setdefault(radio, {})[str(address.ip)] = link = next_links[radio]
                radio = name_key(settings.link[link].rx)
    return routes


def ip_links(settings: ScenarioFile) -> set[int]:
    return {link for table in static_routes(settings).values() for link in table.values()}


def outside_fed_links(settings: ScenarioFile) -> set[int]:
    """Those whose packets come from the user's programs, through an interface or a port."""
    return ip_links(settings) | {index for index, link in enumerate(settings.link) if link.udp_in_port}


def _next_links_to(settings: ScenarioFile, destination: str) -> dict[str, int]:
    """For each other radio that can reach it. A link with traffic or a port has packets of its own."""
    next_links: dict[str, int] = {}
    reached = deque([destination])
    while reached:
        radio = reached.popleft()
        for index, link in enumerate(settings.link):
            if name_key(link.rx) != radio or link.traffic or link.udp_in_port:
                continue
            if (sender := name_key(link.tx)) != destination and sender not in next_links:
                next_links[sender] = index
                reached.append(sender)
    return next_links


def check_routes(settings: ScenarioFile) -> None:
    """For a run. An agent's scenario may name just its own end."""
    addresses, routes, holders = linked_addresses(settings), static_routes(settings), dict[object, str]()
    for name, address in addresses.items():
        if (holder := holders.setdefault(address.ip, name)) != name:
            raise InputError(f"radio.{name}.tun.address: radio {holder!r} has {address.ip} too; expected one each")
    for name, address in addresses.items():
        if name not in routes and not any(str(address.ip) in table for table in routes.values()):
            raise InputError(
                f"radio.{name}.tun: no links join it to another interface in {address.network}; "
                "expected a tun at each end, and links between them that have no traffic or port"
            )
    for number, link in enumerate(settings.link if addresses else (), start=1):
        if not has_demand(link):
            raise InputError(
                f"link[{number}].target_bps: expected this key, since [channel] gives the link no rate from which "
                "to work out a share; `slotpack calibrate` measures real radios"
            )
    for name, address in addresses.items():
        peers = [peer for peer, theirs in addresses.items() if peer != name and theirs.ip in address.network]
        if cut_off := [repr(peer) for peer in peers if str(addresses[peer].ip) not in routes.get(name, {})]:
            logging.getLogger(__name__).warning(
                "no links lead from radio %r to %s; ping and TCP need a link each way", name, ", ".join(cut_off)
            )
    for index in sorted(ip_links(settings)):
        if not settings.link[index].target:
            logging.getLogger(__name__).warning(
                "link %r is on an IP route, but with a target of 0 it may never send", settings.link[index].name
            )


def with_default_targets(settings: ScenarioFile, snr: Floats, table: RateTable) -> ScenarioFile:
    """A link without a target asks for what an equal share of the slots carries. `snr` is each link's own."""
    links, slots = list(settings.link), settings.mac.slots
    share = (slots // len(links) or slots / len(links)) / slots
    rates = slot_rates(np.asarray(snr / from_db(_DEFAULT_MARGIN_DB)), table)
    for index, link in enumerate(links):
        if rates[index] and not has_demand(link):  # with no rate it can still be calibrated, but not run
            links[index] = link.model_copy(update={"target": _DEFAULT_LOAD * share * float(rates[index])})
    return settings.model_copy(update={"link": links})
