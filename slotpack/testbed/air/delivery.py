"""What became of a link's packets and slots in one frame."""

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.modem.sync.causes import CAUSES

CLIPPED, INTERFERENCE, DECODING, TOO_WEAK = "clipped", "interference", "decoding", "too weak"
FOREIGN = "foreign"
LOSS_CAUSES = (*CAUSES, FOREIGN, CLIPPED, INTERFERENCE, DECODING, TOO_WEAK)
LOSS_COLUMNS = {cause: f"lost_{cause.replace(' ', '_')}" for cause in LOSS_CAUSES}
DELIVERY_COLUMNS = (
    "duration_s",
    "delivered_packets",
    "delivered_bytes",
    "packet_delay_s",  # the mean; NaN if nothing was delivered
    "longest_packet_delay_s",
    "dropped_packets",
    "queued_bytes",
    "margin_db",  # by which the link discounts its SINR
    "good_slots",
    *LOSS_COLUMNS.values(),
)
Delivery = dict[str, Floats]  # by column, each (links,)


def rates_served(delivery: Delivery, measured: Floats, sample_rate_hz: float) -> Floats:
    """In bit/s/Hz: what arrived, or for a link with nothing more to send, all that was `measured`."""
    delivered = 8 * delivery["delivered_bytes"] / np.maximum(delivery["duration_s"] * sample_rate_hz, 1)
    lost_slots = sum(delivery[column] for column in LOSS_COLUMNS.values())
    idle = (lost_slots == 0) & (delivery["queued_bytes"] == 0)
    return np.where(idle, np.fmax(measured, delivered), delivered)
