"""What the modem and its sync can bear, for planning. benchmarks/office measures each."""

# A radio follows a beacon this weak. Time is relayed, so it must hear just one radio of its group.
BEACON_MIN_SINR_DB = -10.0
# What cancelling leaves of another radio's carrier leak: the phase noise of the two oscillators.
LEAK_LEFT_DB = -35.0
# Above this, a link's own distortion may hide its interference.
SINR_CEILING_DB = 35.0
# A receiver's quantisation noise lies this far below the loudest slot that it is ranged for.
RX_RANGE_DB = 56.0
