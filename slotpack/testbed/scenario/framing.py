"""A scenario's streamed frame, and the rates that packets get in it."""

import math

import numpy as np

from slotpack.mac.rates import RateTable
from slotpack.modem.packets import packet_bytes_per_slot
from slotpack.modem.phy.ladder import LADDER
from slotpack.modem.price_tones import MAX_BLOCK_SAMPLES, most_tones
from slotpack.modem.sync import layout
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.radio_models import band_of, expected_profiles
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.stream import PacketsSection

_LEAD_S = 0.15
# For each slot. Shorter tones would be lost in the noise, and a crowded band lets each line leak into the next.
_USUAL_TONE_SAMPLES, _ROOM_OVER_LINES, _MOST_TONE_OVER_SLOT = 200, 2, 0.1
# With more, a fault would cost over ten frames.
_MAX_DEFAULT_LEAD_FRAMES = 5


def _tone_samples(settings: ScenarioFile, slot_samples: int) -> int:
    samples_a_line = MAX_BLOCK_SAMPLES / max(most_tones(band_of(settings), MAX_BLOCK_SAMPLES), 1)
    wanted = max(_USUAL_TONE_SAMPLES, math.ceil(_ROOM_OVER_LINES * samples_a_line * len(settings.link)))
    return min(wanted, int(_MOST_TONE_OVER_SLOT * slot_samples), MAX_BLOCK_SAMPLES // settings.mac.slots)


def frame_layout(settings: ScenarioFile) -> layout.FrameLayout:
    rate_hz, slots, stream = settings.rf.sample_rate_hz, settings.mac.slots, settings.stream
    slot_samples = round(stream.slot_s * rate_hz)
    if not layout.MIN_SLOT_SAMPLES <= slot_samples <= layout.MAX_SLOT_SAMPLES:
        span = f"{layout.MIN_SLOT_SAMPLES / rate_hz:.3g} to {layout.MAX_SLOT_SAMPLES / rate_hz:.3g}"
        raise InputError(f"stream.slot_s: expected {span} at this sample rate; found {stream.slot_s:g}")
    senders, tone_samples = len({name_key(link.tx) for link in settings.link}), 0
    if settings.sends_tones:
        senders = len({name_key(name) for link in settings.link for name in (link.tx, link.rx)})
        tone_samples = _tone_samples(settings, slot_samples)
    frame_samples = layout.FrameLayout(slots, slot_samples, 2, senders, tone_samples).frame_samples
    if slots > layout.MAX_STREAMED_SLOTS or frame_samples > layout.MAX_FRAME_SAMPLES:
        most = min(layout.MAX_STREAMED_SLOTS, slots + (layout.MAX_FRAME_SAMPLES - frame_samples) // slot_samples)
        raise InputError(f"mac.slots: expected at most {most} in a streamed frame; found {slots}")
    lead_frames = min(_MAX_DEFAULT_LEAD_FRAMES, max(2, math.ceil(_LEAD_S * rate_hz / frame_samples)))
    return layout.FrameLayout(slots, slot_samples, stream.lead_frames or lead_frames, senders, tone_samples)


def resolve_packets(settings: ScenarioFile) -> ScenarioFile:
    """The settings with `packets` present if any link asks for them, and targets in bit/s turned into bit/s/Hz."""
    links = []
    for number, link in enumerate(settings.link, start=1):
        if link.udp_in_port and link.traffic:
            raise InputError(f"link[{number}].udp_in_port: a link takes its packets from a port or from traffic")
        if link.udp_in_port and link.udp_in_port == link.udp_out_port:
            raise InputError(f"link[{number}].udp_out_port: expected a port other than udp_in_port")
        if link.udp_out_port and not link.udp_in_port:
            raise InputError(f"link[{number}].udp_in_port: expected this key beside udp_out_port, but it is missing")
        if link.target_bps is not None:
            if "target" in link.model_fields_set:
                raise InputError(f"link[{number}].target_bps: expected either this or target, not both")
            if link.target_bps > 100 * settings.rf.sample_rate_hz:
                raise InputError(f"link[{number}].target_bps: expected at most 100 times rf.sample_rate_hz")
            link = link.model_copy(update={"target": link.target_bps / settings.rf.sample_rate_hz})
        links.append(link)
    asked = any(link.target_bps is not None or link.udp_in_port for link in links)
    asked |= any(radio.tun for radio in settings.radio.values())
    packets = settings.packets or (PacketsSection() if asked else None)
    if packets and settings.mac.rate_table:
        raise InputError("mac.rate_table: with packets the rates are the modem's own; remove the table")
    return settings.model_copy(update={"link": links, "packets": packets})


def packet_rate_table(settings: ScenarioFile) -> RateTable:
    """Delivered bits per sample of the whole frame, so that guards, beacon and headers are paid for."""
    from slotpack.modem.phy.slots import SlotCodec  # slow to load, and most scenarios do without

    assert settings.packets
    frame = frame_layout(settings)
    any_profile = next(iter(expected_profiles(settings).values()))  # what a slot holds is the same on every radio
    codec = SlotCodec(frame.slot_samples, band_of(settings).half_width, any_profile)
    slot_bytes = [
        packet_bytes_per_slot(codec.payload_bytes(rung), settings.packets.packet_bytes) for rung in range(len(LADDER))
    ]
    rates = 8 * np.array(slot_bytes) * frame.slots / frame.frame_samples
    return RateTable(np.array([from_db(rung.min_sinr_db) for rung in LADDER]), rates)
