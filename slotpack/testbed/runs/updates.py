"""Which links may act on a frame's feedback."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from slotpack.mac.clocks import own_ticks_by_frame, ticks_by_frame
from slotpack.testbed.scenario.schema.mac import MacSection


class Updates:
    """Feedback may be late. Under the paper's rule every link then waits to see any link's last change.

    An independent link has a clock of its own, and waits only for its own last change.
    """

    def __init__(self, mac: MacSection, links: int, rng: np.random.Generator) -> None:
        self._independent = mac.updates == "independent"
        self._ticks = (own_ticks_by_frame if self._independent else ticks_by_frame)(mac.clock, links, rng)
        self._changed_at = np.full(links, -math.inf)  # the first frame ordered with each link's present powers

    def note_change(self, links: Iterable[int], first_frame: int) -> None:
        self._changed_at[list(links)] = first_frame

    def due(self, frame: int, age_frames: int) -> Iterator[int]:
        """The links that tick after this frame. Note each one's change before asking for the next."""
        ordered_at = frame - age_frames
        if self._independent:
            yield from (link for link in next(self._ticks) if self._changed_at[link] <= ordered_at)
        elif not age_frames:
            yield from next(self._ticks)
        elif self._changed_at.max() <= ordered_at:
            yield from (link for link in next(self._ticks) if self._changed_at.max() <= frame)
