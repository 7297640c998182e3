"""From a scenario to the frame's layout and each radio's part in it."""

from slotpack.station.streamed.orders import PacketRole, StreamedRole
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.streamed.pipeline import links_heard
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.radio_models import band_of


def reference_radio(scenario: Scenario) -> int | None:
    name, radios = scenario.settings.stream.reference, scenario.network.radios
    if name is not None and name_key(name) not in radios:
        raise InputError(f"stream.reference: no link uses radio {name!r}; {suggestion(name, radios)}")
    return None if name is None else radios.index(name_key(name))


def stream_roles(scenario: Scenario, corrections: Corrections) -> list[StreamedRole]:
    settings, network = scenario.settings, scenario.network
    band, layout, roles = band_of(settings), frame_layout(settings), []
    for radio in range(len(network.radios)):
        sends = network.tx.index(radio) if radio in network.tx else None
        hears, packets = links_heard(network, radio), None
        if settings.packets:
            in_port = None if sends is None else settings.link[sends].udp_in_port
            out_ports = tuple(settings.link[link].udp_out_port for link in hears)
            packets = PacketRole(settings.packets.packet_bytes, settings.packets.queue_bytes, in_port, out_ports)
        # Transmitters are numbered first, so that their markers spread over the windows.
        number = len(network.tx) + radio if sends is None else sends
        power_dbm = settings.rf.max_power_dbm - corrections.of(radio).tx_error_db
        roles.append(
            StreamedRole(
                band, power_dbm, layout.slots, layout.slot_samples, layout.lead_frames, number, sends, hears, packets
            )
        )
    return roles
