"""Sums over the frames that a run is judged on, in constant memory."""

from collections import Counter, defaultdict, deque
from typing import Any

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.air.delivery import LOSS_COLUMNS
from slotpack.testbed.air.interface import Feedback, Void
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.symptoms import Flags, Symptoms

_KEPT_FRAMES, _KEPT_SLOTS = 100, 100_000


def window_frames(frames: int, hold_frames: int) -> int:
    """The last `hold_frames`, or the last half of a run shorter than twice that."""
    return min(hold_frames, max(1, frames // 2))


class Window:
    def __init__(self, links: int, slots: int) -> None:
        self.frames = 0
        self.sums: dict[str, Floats] = defaultdict(lambda: np.zeros(links))  # by name or `Cause`, each (links,)
        self.deepest_fade_db = np.zeros(links)
        self.voids: dict[int, Counter[Void]] = defaultdict(Counter)  # by link
        self.recent: deque[Feedback] = deque(maxlen=max(1, min(_KEPT_FRAMES, _KEPT_SLOTS // (links * slots))))

    def add(self, frame: Frame, symptoms: Symptoms, powers_changed: bool) -> None:
        feedback = frame.feedback
        self.frames += 1
        terms: dict[str, Any] = {"frames": 1, "valid": feedback.valid, "on_target": frame.met, "target": frame.target}
        terms |= {"power_changes": powers_changed} | {cause.value: links for cause, links in symptoms.blamed.items()}
        terms |= {name: value for name, value in symptoms._asdict().items() if name not in ("blamed", "fade_db")}
        if feedback.delivery:
            terms |= {key: feedback.delivery[key] for key in ("delivered_bytes", "duration_s", *LOSS_COLUMNS.values())}
        for name, value in terms.items():
            self.sums[name] += value
        self.deepest_fade_db = np.maximum(self.deepest_fade_db, symptoms.fade_db)
        for link, void in feedback.void.items():
            self.voids[link][void] += 1
        if not feedback.invalid:
            self.recent.append(feedback)

    def restart(self, links: Flags) -> None:
        """Frames played for another target say nothing of the present one."""
        for values in (*self.sums.values(), self.deepest_fade_db):
            values[links] = 0
        for link in np.flatnonzero(links).tolist():
            self.voids.pop(link, None)

    def total(self, name: str, link: int) -> float:
        return float(self.sums[name][link])

    def mean(self, name: str, link: int, over: str = "frames") -> float:
        count = self.total(over, link)
        return self.total(name, link) / count if count else 0.0

    def delivered_bps(self, link: int) -> float | None:
        """None without packets."""
        return 8 * self.mean("delivered_bytes", link, over="duration_s") if self.total("duration_s", link) else None
