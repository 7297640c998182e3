"""Streams a scenario's radios for a while, to see whether they keep up and stay in sync."""

from collections import Counter

import numpy as np

from slotpack.modem.sync.causes import OVERFLOW, RANGING, UNDERFLOW
from slotpack.radio.interface import RadioError
from slotpack.testbed.air.interface import Void
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.bench.streamed import check_streamed
from slotpack.testbed.lab.findings import Finding, compared, unmeasured
from slotpack.testbed.scenario.loading import Scenario

_DURATION_S = 2.0
_KEPT_UP, _IN_SYNC = "frames_kept_up_share", "frames_in_sync_share"


def stream_findings(scenario: Scenario, backend: str, rng: np.random.Generator) -> list[Finding]:
    """Radios that cannot stream still serve in stepped timing, so that is a note and no failure."""
    try:
        check_streamed(scenario)
        frames = _void_links_by_frame(scenario, backend, rng)
    except (InputError, RadioError) as error:
        return [unmeasured("streaming", quantity, 1, str(error)) for quantity in (_KEPT_UP, _IN_SYNC)]
    starved = [voids for voids in frames if any(void.cause in (OVERFLOW, UNDERFLOW) for void in voids)]
    astray = [voids for voids in frames if voids and voids not in starved]
    trial = f"{len(frames)} frames at {scenario.settings.rf.sample_rate_hz / 1e6:g} MS/s"
    return [
        compared("streaming", quantity, 1 - len(lost) / len(frames), 1, 0, trial + _blame(lost))
        for quantity, lost in ((_KEPT_UP, starved), (_IN_SYNC, astray))
    ]


def _void_links_by_frame(scenario: Scenario, backend: str, rng: np.random.Generator) -> list[set[Void]]:
    """The links take the slots in turn, at Pmax. A change of receive gain voids a frame too, but is no fault."""
    links, slots = len(scenario.settings.link), scenario.settings.mac.slots
    frames: list[set[Void]] = []
    with open_bench(scenario, backend, rng, "streamed") as bench:
        end_s = bench.time_s() + _DURATION_S
        while bench.time_s() < end_s:
            bench.start_frame(len(frames))
            power = np.zeros((links, slots))
            power[(len(frames) * slots + np.arange(slots)) % links, np.arange(slots)] = 1
            frames.append({void for void in bench.air.play(power).void.values() if void.cause != RANGING})
    return frames


def _blame(lost: list[set[Void]]) -> str:
    counts = Counter(void for voids in lost for void in voids)
    return "".join(
        f"; {count} lost to {void.cause}" + (f" at {void.radio}" if void.radio else "")
        for void, count in counts.most_common(3)
    )
