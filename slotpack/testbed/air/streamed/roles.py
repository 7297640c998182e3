"""From a scenario to the frame's layout and each radio's part in it."""

import numpy as np

from slotpack.modem.sync.layout import FrameLayout
from slotpack.station.streamed.orders import IpRole, PacketRole, StreamedRole
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.network import Network
from slotpack.testbed.scenario.radio_models import band_of
from slotpack.testbed.scenario.routes import interfaces_of, ip_links, static_routes

# A link at a lower rung needs more slots than at the top one, though each costs less.
_SLOTS_OVER_FEWEST = 1.5


def links_heard(network: Network, radio: int) -> tuple[int, ...]:
    return tuple(link for link, end in enumerate(network.rx) if end == radio)


def links_sent(network: Network, radio: int) -> tuple[int, ...]:
    return tuple(link for link, end in enumerate(network.tx) if end == radio)


def radio_numbers(network: Network) -> list[int]:
    """For each radio, the number that picks its codes and its marker window. Senders come first."""
    in_order = list(dict.fromkeys([*network.tx, *range(len(network.radios))]))
    return [in_order.index(radio) for radio in range(len(network.radios))]


def sender_radios(network: Network, layout: FrameLayout) -> list[int]:
    """Those that send in every frame: the transmitters, and with price tones the receivers too."""
    return [radio for radio, number in enumerate(radio_numbers(network)) if number < layout.senders]


def reference_radio(scenario: Scenario) -> int:
    """The radio that sends the first beacon."""
    name, radios = scenario.settings.stream.reference, scenario.network.radios
    if name is not None and name_key(name) not in radios:
        raise InputError(f"stream.reference: no link uses radio {name!r}; {suggestion(name, radios)}")
    return scenario.network.tx[0] if name is None else radios.index(name_key(name))


def stream_roles(scenario: Scenario, corrections: Corrections, layout: FrameLayout) -> list[StreamedRole]:
    settings, network = scenario.settings, scenario.network
    band, used, roles = band_of(settings), _expected_slot_shares(scenario), []
    interfaces, routes, carrying_ip = interfaces_of(settings), static_routes(settings), ip_links(settings)
    for radio, number in enumerate(radio_numbers(network)):
        sends, hears, packets = links_sent(network, radio), links_heard(network, radio), None
        if settings.packets:
            in_ports = tuple(settings.link[link].udp_in_port for link in sends)
            out_ports = tuple(settings.link[link].udp_out_port for link in hears)
            target_bytes = tuple(settings.link[link].target * layout.frame_samples / 8 for link in sends)
            sizes = settings.packets.packet_bytes, settings.packets.queue_bytes
            name, ip = network.radios[radio], None
            if name in interfaces or name in routes:
                heard_ip = tuple(link for link in hears if link in carrying_ip)
                ip = IpRole(interfaces.get(name), tuple(routes.get(name, {}).items()), heard_ip)
            packets = PacketRole(*sizes, in_ports, out_ports, target_bytes, ip)
        power_dbm = settings.rf.max_power_dbm - corrections.of(radio).tx_error_db
        if number >= layout.senders:  # it only relays time, so a weak one is not set above Pmax, and past the cap
            power_dbm = min(power_dbm, settings.rf.max_power_dbm)
        frame = layout.slots, layout.slot_samples, layout.lead_frames
        marks = layout.senders, layout.tone_samples
        shares = min(1.0, sum(used[link] for link in sends)), float(sum(used[link] for link in hears))
        radios = len(network.radios)
        roles.append(StreamedRole(band, power_dbm, *frame, number, sends, hears, packets, *marks, *shares, radios))
    return roles


def _expected_slot_shares(scenario: Scenario) -> list[float]:
    """For each link. Without packets or a target nothing is known, so it is all that its radio can give it."""
    settings, tx = scenario.settings, list(scenario.network.tx)
    top_rate = float(scenario.rate_table.rates[-1]) if settings.packets else 0.0
    wanted = [
        min(1.0, _SLOTS_OVER_FEWEST * link.target / top_rate) if top_rate and link.target else 1.0
        for link in settings.link
    ]
    by_radio = np.bincount(tx, wanted)
    return [share / max(1.0, float(by_radio[radio])) for share, radio in zip(wanted, tx, strict=True)]
