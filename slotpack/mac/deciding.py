"""What every kind of policy shares: how it is called, and a frame's feedback in its units.

The frame loop of `run` and the compiled engine of the studies both drive policies through these.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from slotpack.mac.interface import Tuning
from slotpack.mac.rates import Flags, Floats, RateTable
from slotpack.mac.shared_radios import SharedRadios

# One method of a policy, as Python or compiled. It takes a link's number, its view, the tuning, its memory, its
# packed parameters and its random stream, and writes checked powers into the last argument.
Call = Callable[[int, Any, Tuning, Floats, Floats, np.random.Generator, Floats], None]


class Deciders(NamedTuple):
    """A row of `memory` and `params` for each link, or one for a central scheduler."""

    tuning: Tuning
    table: RateTable
    memory: Floats
    params: Floats
    power: Floats  # (links, slots) as last chosen
    stopped: Flags  # (links,) by the user
    radios: SharedRadios


class Heard(NamedTuple):
    """One frame's feedback. Levels are in multiples of each receiver's noise power, and NaN for a link not `valid`."""

    power: Floats  # (links, slots) shares of Pmax really sent
    gain: Floats  # (links,) each link's received level at Pmax
    interference: Floats  # (links, slots) noise included
    interference_error: Floats  # (links, slots) one standard deviation
    valid: Flags  # (links,)
    measured: Flags  # (links, slots) valid, and not clipped
    foreign: Flags  # (links, slots) hit by a burst
    carried: Floats  # (links,) bit/s/Hz; NaN where the frame cannot vouch for a rate
    age_frames: int
    noise_mw: Floats  # (links,)
    cross_mw: Floats  # [receiver, transmitter] true levels at Pmax, for central schedulers; empty on radios
