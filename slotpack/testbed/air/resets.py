"""Carries on when a radio was away and is back with its settings lost."""

import logging
from collections.abc import Callable
from typing import TypeVar

from slotpack.radio.interface import RadioError, RadioReset

Result = TypeVar("Result")
_FRAME_ATTEMPTS = 3


def play_through_resets(play: Callable[[tuple[str, ...]], Result], set_up: Callable[[], None], remedy: str) -> Result:
    """`play` is told which radios were away. If any was, `set_up` was done again just before it."""
    away: tuple[str, ...] = ()
    for _ in range(_FRAME_ATTEMPTS):
        try:
            if away:
                set_up()
            return play(away)
        except RadioReset as error:
            cause, away = error, (*away, error.radio)
            logging.getLogger(__name__).warning("%s; %s", error, remedy)
    raise RadioError(f"{cause}, {_FRAME_ATTEMPTS} times in one frame")


def prepare_through_reset(prepare: Callable[[], Result]) -> Result:
    try:
        return prepare()
    except RadioReset:  # the radio has nothing to lose yet
        return prepare()
