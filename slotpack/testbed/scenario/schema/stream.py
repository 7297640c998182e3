"""Streamed timing and packets."""

from pydantic import Field

from slotpack.modem.sync.layout import MAX_LEAD_FRAMES
from slotpack.station.streamed.orders import MAX_DATAGRAM_BYTES, MAX_QUEUE_BYTES
from slotpack.testbed.scenario.schema.base import Name, Section


class StreamSection(Section):
    slot_s: float = Field(default=0.005, gt=0, le=1)
    lead_frames: int | None = Field(default=None, ge=2, le=MAX_LEAD_FRAMES)
    reference: Name | None = None


class PacketsSection(Section):
    packet_bytes: int = Field(default=250, ge=1, le=MAX_DATAGRAM_BYTES)
    queue_bytes: int = Field(default=2**20, ge=2**16, le=MAX_QUEUE_BYTES)
