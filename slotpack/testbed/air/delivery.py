"""What became of a link's packets and slots in one frame."""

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
