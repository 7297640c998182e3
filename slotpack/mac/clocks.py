"""Update clocks: which links tick after each frame, and which of those may act on its feedback.

Feedback may be late. Under the paper's rule the network averages one tick a frame, and every link waits to see any
link's last change. An independent link has a clock of its own, and waits only for its own last change.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.jit import jitable, jitable_allocating
from slotpack.mac.rates import Flags, Records

CLOCKS = ("uniform", "poisson", "round-robin")
UNIFORM, POISSON, ROUND_ROBIN = range(len(CLOCKS))
# More often, and neighbours would too often move into the same quiet slot unaware of each other.
OWN_TICK_FRAMES = 2
NOBODY = -1
_MOST_TICKS = 64  # in one frame. A Poisson count with a mean of 1 is this high once in 1e89 frames
_COUNTS = ("kind", "independent", "draws", "ticks", "taken", "updates", "frame", "ordered_at", "last_change")


class Turns(NamedTuple):
    clock: Records  # one
    ticking: NDArray[np.int64]  # the first `ticks` are this frame's links
    changed_at: NDArray[np.int64]  # (links,) the first frame ordered with each link's present powers


def new_turns(kind: str, independent: bool, links: int) -> Turns:
    clock, long_ago = np.zeros(1, [(name, np.int64) for name in _COUNTS]), np.iinfo(np.int64).min
    clock["kind"], clock["independent"], clock["last_change"] = CLOCKS.index(kind), independent, long_ago
    return Turns(clock, np.zeros(max(links, _MOST_TICKS), np.int64), np.full(links, long_ago))


@jitable_allocating
def _draw_shared_ticks(ticking: NDArray[np.int64], links: int, poisson: bool, rng: np.random.Generator) -> int:
    ticks = min(int(rng.poisson(1.0)), _MOST_TICKS) if poisson else 1
    for tick in range(ticks):
        ticking[tick] = rng.integers(0, links)
    return ticks


@jitable
def _draw_ticks(turns: Turns, rng: np.random.Generator) -> int:
    clock, links = turns.clock[0], turns.changed_at.size
    draw, in_rotation = clock["draws"], clock["kind"] == ROUND_ROBIN
    clock["draws"] += 1
    if clock["independent"]:  # once in OWN_TICK_FRAMES on average, however many others there are
        ticks = 0
        for link in range(links):
            if (link - draw) % OWN_TICK_FRAMES == 0 if in_rotation else rng.random() < 1 / OWN_TICK_FRAMES:
                turns.ticking[ticks] = link
                ticks += 1
        return ticks
    if in_rotation:
        turns.ticking[0] = draw % links
        return 1
    return _draw_shared_ticks(turns.ticking, links, clock["kind"] == POISSON, rng)


@jitable
def start_turns(turns: Turns, frame: int, age_frames: int, rng: np.random.Generator) -> None:
    """After a frame whose powers were ordered `age_frames` earlier."""
    clock = turns.clock[0]
    clock["frame"], clock["ordered_at"], clock["taken"] = frame, frame - age_frames, 0
    waiting = age_frames > 0 and not clock["independent"] and clock["last_change"] > clock["ordered_at"]
    clock["ticks"] = 0 if waiting else _draw_ticks(turns, rng)


@jitable
def next_turn(turns: Turns, valid: Flags, stopped: Flags) -> int:
    """The next link to update, or NOBODY. Note each one's change before asking again."""
    clock = turns.clock[0]
    while clock["taken"] < clock["ticks"]:
        link = int(turns.ticking[clock["taken"]])
        clock["taken"] += 1
        if clock["independent"]:
            waiting = turns.changed_at[link] > clock["ordered_at"]
        else:
            waiting = clock["ordered_at"] < clock["frame"] < clock["last_change"]
        if valid[link] and not (waiting or stopped[link]):
            clock["updates"] += 1
            return link
    return NOBODY


@jitable
def note_change(turns: Turns, link: int, first_frame: int) -> None:
    turns.changed_at[link] = first_frame
    turns.clock[0]["last_change"] = max(turns.clock[0]["last_change"], first_frame)
