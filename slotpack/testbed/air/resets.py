"""Carries on when a radio was away and is back with its settings lost."""

import logging
from collections.abc import Callable
from typing import TypeVar

from slotpack.radio.interface import RadioError, RadioReset

Result = TypeVar("Result")
_FRAME_ATTEMPTS = 3


def play_through_resets(play: Callable[[bool], Result], set_up: Callable[[], None], remedy: str) -> Result:
    """`play` is told whether `set_up` was done again just before it. The live page reads the warning."""
    for attempt in range(_FRAME_ATTEMPTS):
        try:
            if attempt:
                set_up()
            return play(attempt > 0)
        except RadioReset as error:
            cause = error
            logging.getLogger(__name__).warning("%s; %s", error, remedy)
    raise RadioError(f"{cause}, {_FRAME_ATTEMPTS} times in one frame")


def prepare_through_reset(prepare: Callable[[], Result]) -> Result:
    try:
        return prepare()
    except RadioReset:  # the radio has nothing to lose yet
        return prepare()
