"""The ideal air's arithmetic, for a run's single frame and for a study's stretch of frames."""

from typing import NamedTuple

from slotpack.mac.jit import compiled_as, copy_into, jitable
from slotpack.mac.listening import superpose
from slotpack.mac.rates import Floats


class Stretch(NamedTuple):
    """The channel in some frames, along the first axis. A level that does not change has one entry for all of them."""

    times_s: Floats
    noise_mw: Floats  # (links,)
    own_mw: Floats  # (frames, links) at Pmax
    cross_mw: Floats  # (frames, receiver, transmitter) at Pmax, zero on the diagonal
    foreign_mw: Floats  # (frames, links, slots) all else above the noise
    tone_snr: (
        Floats  # (frames, transmitter, receiver): a tone at Pmax, in the noise powers of the receiver that sent it
    )


@jitable
def entry(levels: Floats, frame: int) -> int:
    return min(frame, len(levels) - 1)


@jitable
def hear(stretch: Stretch, frame: int, power: Floats, interference_mw: Floats) -> None:
    """Fills `interference_mw`, noise included."""
    superpose(stretch.cross_mw[entry(stretch.cross_mw, frame)], power, interference_mw)
    foreign_mw = stretch.foreign_mw[entry(stretch.foreign_mw, frame)]
    _add_noise(interference_mw, stretch.noise_mw, foreign_mw)


def _add_noise_in_loops(level_mw: Floats, noise_mw: Floats, foreign_mw: Floats) -> None:
    for link in range(noise_mw.size):
        floor_mw, levels_mw, others_mw = noise_mw[link], level_mw[link], foreign_mw[link]
        for slot in range(levels_mw.size):
            levels_mw[slot] += floor_mw + others_mw[slot]


@compiled_as(_add_noise_in_loops)
def _add_noise(level_mw: Floats, noise_mw: Floats, foreign_mw: Floats) -> None:
    level_mw += noise_mw[:, None] + foreign_mw


@jitable
def _delay(line: Floats, frame: int, fresh: Floats) -> int:
    """Put `fresh` on the line. Returns the place of what was put there `len(line) - 1` frames ago."""
    place = frame % len(line) if len(line) > 1 else 0
    copy_into(fresh, line[place])
    return place + 1 if place + 1 < len(line) else 0


@jitable
def order_powers(line: Floats, frame: int, power: Floats) -> int:
    """Returns the place in `line` of the powers to play now. The first powers also fill the frames before."""
    for earlier in range(1, len(line) if frame == 0 else 0):
        _delay(line, earlier, power)
    return _delay(line, frame, power)


def tone_line_frames(late_frames: int) -> int:
    """With late feedback a tone is ordered that far ahead, and heard a frame on."""
    return late_frames + 2 if late_frames else 1


@jitable
def hear_prices(tone_snr: Floats, line: Floats, frame: int, tone: Floats, prices: Floats) -> None:
    """Fills `prices`. `line` starts as zeros."""
    superpose(tone_snr, line[_delay(line, frame, tone)], prices)
