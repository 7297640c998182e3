"""What a radio adds so that boards can be told apart without serials."""

from typing import Protocol, runtime_checkable


@runtime_checkable
class MarkableRadio(Protocol):
    def swap_mark(self, mark_deg: float) -> float:
        """Leave a harmless number from 0 to 360 on the board, and return the one that was there."""
