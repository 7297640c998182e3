"""Judges a run from its frames. A run and the report of its record use the same judge."""

from collections import Counter
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.mac.policies.baselines import AdaptiveCsma, Aloha, Tdma
from slotpack.mac.rates import RateTable, reaches
from slotpack.testbed.runs.diagnosis import Diagnosis
from slotpack.testbed.runs.loop import Frame
from slotpack.testbed.runs.packet_results import DeliveryTally
from slotpack.testbed.runs.queue_results import QueueTally
from slotpack.testbed.runs.results import LinkResult, RunResult, Verdict
from slotpack.testbed.runs.symptoms import SymptomReader
from slotpack.testbed.runs.window import Window, window_frames
from slotpack.testbed.scenario.routes import outside_fed_links
from slotpack.testbed.scenario.schema import ScenarioFile

_DELIVERED_SHARE = 0.95
_LATE_VALID_SHARE = 0.9
# Powers that change this often, over at least so many frames, are not settling: a good last frame is luck.
_RESTLESS_SHARE, _RESTLESS_FRAMES = 0.9, 10
_NEVER_SETTLE, _IGNORE_TARGETS = (Aloha, AdaptiveCsma), (Aloha, Tdma)
_NOTHING_LOST = (
    "Its SINR allows the target and no slot was lost. Raise packets.queue_bytes, or run longer: "
    "a short window can miss packets that are on their way."
)


class _Settling:
    """Follows the powers, and how long each link has been on target."""

    def __init__(self, links: int) -> None:
        self.frames_since_miss = np.zeros(links, np.int64)  # at the present target, void frames included
        self.frames_since_valid = np.zeros(links, np.int64)
        self.met_with_powers = np.zeros(links, np.bool_)  # in some frame since the powers last changed
        self.missed_with_powers = np.zeros(links, np.bool_)
        self.first_met_update: int | None = None
        self.last_change_update = 0
        self._before: Frame | None = None  # the last that measured anything

    def begin(self, frame: Frame) -> bool:
        """Whether the powers have changed."""
        before = self._before
        if before is None or frame.feedback.invalid:
            return False
        changed = not np.array_equal(before.feedback.power, frame.feedback.power)
        if changed:
            self.last_change_update = frame.updates
        new_target = frame.target != before.target
        self.frames_since_miss[new_target] = 0
        self.met_with_powers[new_target | changed] = self.missed_with_powers[new_target | changed] = False
        return changed

    def end(self, frame: Frame) -> None:
        valid = frame.feedback.valid
        missed = valid & ~frame.met
        self.frames_since_miss = np.where(missed, 0, self.frames_since_miss + 1)
        self.frames_since_valid = np.where(valid, 0, self.frames_since_valid + 1)
        self.met_with_powers |= frame.met
        self.missed_with_powers |= missed
        if self.first_met_update is None and frame.met.all():
            self.first_met_update = frame.updates
        if not frame.feedback.invalid:
            self._before = frame

    def held_for(self, frames: int) -> bool:
        return bool(self.frames_since_miss.min() >= frames > self.frames_since_valid.max())


class Judge:
    """Takes up to `limit` frames, and judges the last `judged_frames` of them.

    With `ends_when_held`, `finished` turns true as soon as the targets have held and are met, and those frames are
    judged instead. With `may_settle_late`, a link without packets may also be met by its frames since the last change.
    `policy` is None where it is not known.
    """

    def __init__(
        self,
        settings: ScenarioFile,
        table: RateTable,
        hold_frames: int,
        limit: int,
        *,
        on_radios: bool,
        policy: PolicyClass | None = None,
        judged_frames: int | None = None,
        ends_when_held: bool = False,
        may_settle_late: bool = False,
    ) -> None:
        self._settings, self._table, self._on_radios = settings, table, on_radios
        self._hold_frames, self._limit = hold_frames, limit
        self._first_judged = limit - (judged_frames or window_frames(limit, hold_frames))
        self._ends_when_held = ends_when_held
        self._may_settle_late = may_settle_late and policy not in _NEVER_SETTLE
        self._ignores_targets = policy in _IGNORE_TARGETS
        self._links = links = len(settings.link)
        self._has_queue = np.array([link.traffic is not None for link in settings.link])
        self._outside_fed = outside_fed_links(settings)
        self._has_traffic = bool(self._has_queue.any())
        self._settling, self._symptoms = _Settling(links), SymptomReader(links, table)
        self._queues, self._deliveries = QueueTally(links, limit), DeliveryTally(links)
        self._window = self._new_window()
        self._streak: Window | None = None  # frames in which no link missed
        self._last: Frame | None = None
        self._last_valid: dict[int, Frame] = {}  # by link
        self.invalid_frames: Counter[str] = Counter()
        self.frames = 0
        self.finished = False

    @property
    def measured_anything(self) -> bool:
        return bool(self._last_valid)

    def add(self, frame: Frame) -> None:
        powers_changed = self._settling.begin(frame)
        windows = self._windows_of(frame)
        if windows:
            symptoms = self._symptoms.read(frame, self._settling.met_with_powers)
        for window in windows:
            if self._last and (new_target := (frame.target != self._last.target) & ~self._has_queue).any():
                window.restart(new_target)
            window.add(frame, symptoms, powers_changed)
        self._symptoms.follow(frame)
        self._settling.end(frame)
        self._deliveries.add(frame)
        if self._has_traffic:
            self._queues.add(frame)
        if frame.feedback.void:
            self.invalid_frames.update({void.cause for void in frame.feedback.void.values()})
        self._last_valid |= {link: frame for link in range(self._links) if link not in frame.feedback.void}
        self._last, self.frames = frame, self.frames + 1
        self.finished = self.frames == self._limit
        if self._streak and self._streak.frames == self._hold_frames:
            streak, self._streak = self._streak, None  # if it falls short by lost frames or packets, another begins
            if self._settling.held_for(streak.frames) and all(self._carries(streak, k) for k in range(self._links)):
                self._window, self.finished = streak, True

    def _new_window(self) -> Window:
        return Window(self._links, self._settings.mac.slots)

    def _windows_of(self, frame: Frame) -> list[Window]:
        if self._ends_when_held:
            if np.any(frame.feedback.valid & ~frame.met):
                self._streak = None
            elif not self._streak or (self._last and np.any(frame.target != self._last.target)):
                self._streak = self._new_window()
        windows = [self._streak] if self._streak else []
        return [*windows, self._window] if self.frames >= self._first_judged else windows

    def _judged_bps(self, window: Window, link: int) -> float | None:
        """Only a link with packets always waiting can be judged by what it delivered."""
        return None if self._has_queue[link] or link in self._outside_fed else window.delivered_bps(link)

    def _target_bps(self, window: Window, link: int) -> float:
        return window.mean("target", link) * self._settings.rf.sample_rate_hz

    def _carries(self, window: Window, link: int) -> bool:
        if (delivered_bps := self._judged_bps(window, link)) is not None:
            return delivered_bps >= _DELIVERED_SHARE * self._target_bps(window, link)
        return bool(reaches(window.mean("carried", link), window.mean("target", link)))

    def _is_restless(self, link: int) -> bool:
        changes, frames = (self._window.total(name, link) for name in ("power_changes", "frames"))
        return frames >= _RESTLESS_FRAMES and changes >= _RESTLESS_SHARE * frames

    def _settled_late(self, link: int) -> bool:
        return bool(
            self._may_settle_late
            and not self._is_restless(link)
            and self._window.delivered_bps(link) is None
            and self._window.mean("valid", link) >= _LATE_VALID_SHARE
            and self._settling.met_with_powers[link]
            and not self._settling.missed_with_powers[link]
        )

    def result(self, **about: Any) -> RunResult:
        """`about` holds the fields of `RunResult` that no frame tells."""
        assert self._last
        window, settling = self._window, self._settling
        last_feedback = {link: frame.feedback for link, frame in self._last_valid.items()}
        met = [self._is_met(link) for link in range(self._links)]
        diagnosis = Diagnosis(
            self._settings,
            self._table,
            window,
            last_feedback,
            on_radios=self._on_radios,
            fell_short=not all(met),
            ignores_targets=self._ignores_targets,
        )
        links = [self._link_result(link, met[link], diagnosis) for link in range(self._links)]
        delivered = (self._carries(window, k) for k in range(self._links) if self._judged_bps(window, k) is not None)
        held = settling.held_for(self._hold_frames) and all(delivered)
        return RunResult(
            met=all(met),
            held=held,
            frames=self.frames,
            updates=self._last.updates,
            first_met_update=settling.first_met_update,
            last_change_update=settling.last_change_update,
            links=links,
            invalid_frames=dict(self.invalid_frames),
            stable=all(link.met for link in links if link.queue) if self._has_traffic else None,
            update_mode=self._settings.mac.updates,
            verdict=self._verdict(links, held),
            window_frames=window.frames,
            **about,
        )

    def _verdict(self, links: list[LinkResult], held: bool) -> Verdict:
        fixed = {index: link for index, link in enumerate(links) if not link.queue}
        if not all(link.met for link in links):
            return "unmet"
        if held:
            return "held"
        if not all(self._carries(self._window, index) for index in fixed):
            return "settled late"
        steady = all(link.on_target_share == link.valid_share for link in (fixed.values() or links))
        return "steady" if steady else "on average"

    def _is_met(self, link: int) -> bool:
        if self._has_queue[link]:
            return self._queues.result(link).kept_up
        return self._carries(self._window, link) or self._settled_late(link)

    def _link_result(self, link: int, met: bool, diagnosis: Diagnosis) -> LinkResult:
        assert self._last
        window, own = self._window, self._settings.link[link]
        queue = self._queues.result(link) if own.traffic else None
        causes = {} if queue and met else diagnosis.explain(link)
        reasons = " ".join(causes.values())
        if met:
            shortfall = None
        elif queue:
            rates = f"over the run {queue.arrival_rate:.3f} arrived and {queue.served_rate:.3f} was served"
            reasons = reasons or f"It met its target of {window.mean('target', link):.3f}, which is too low."
            shortfall = f"Its queue is {queue.state}: {rates}. {reasons}"
        else:
            reasons = reasons or _NOTHING_LOST
            shortfall = f"{self._amount(link)} {reasons}"
        return LinkResult(
            name=own.name,
            target=float(self._last.target[link]),
            met=met,
            shortfall=shortfall,
            queue=queue,
            delivered_bps=window.delivered_bps(link),
            packets=self._deliveries.result(link),
            mean_rate=window.mean("carried", link),
            on_target_share=window.mean("on_target", link),
            valid_share=window.mean("valid", link),
            foreign_share=window.mean("foreign_slots", link, over="used_slots"),
            bound_share=window.mean("bound_slots", link, over="used_slots"),
            causes=[cause.value for cause in causes],
            remark=reasons if met and reasons else None,
            **self._last_reading(link),
        )

    def _amount(self, link: int) -> str:
        window = self._window
        if (delivered_bps := self._judged_bps(window, link)) is not None:
            return f"It delivered {delivered_bps / 1e3:.1f} of {self._target_bps(window, link) / 1e3:.1f} kbit/s."
        return f"It averaged {window.mean('carried', link):.3f} of {window.mean('target', link):.3f} bit/s/Hz."

    def _last_reading(self, link: int) -> dict[str, Any]:
        if (frame := self._last_valid.get(link)) is None:
            no_slots: dict[str, Any] = {"power": [], "interference_dbm": [], "clipped": []}
            return {"rate": 0.0, "rate_error": 0.0, "signal_dbm": None} | no_slots
        feedback, signal_mw = frame.feedback, frame.feedback.signal_mw[link]
        return {
            "rate": float(frame.rate[link]),
            "rate_error": float(frame.rate_error[link]),
            "signal_dbm": float(10 * np.log10(signal_mw)) if signal_mw else None,
            "power": feedback.power[link].tolist(),
            "interference_dbm": (10 * np.log10(feedback.interference_mw[link])).tolist(),
            "clipped": feedback.clipped[link].tolist(),
        }
