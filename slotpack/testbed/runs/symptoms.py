"""Says, frame by frame and from measurements alone, why each link missed its target."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotpack.mac.rates import RELATIVE_TOLERANCE, Floats, RateTable, slot_rates
from slotpack.radio.decibels import from_db
from slotpack.testbed.air.delivery import LOSS_COLUMNS
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.runs.loop import Frame

Flags = NDArray[np.bool_]
_SIGMAS = 3
_ABOVE_FLOOR = from_db(6)  # in a slot where no other link sends
_JUMP = from_db(10)  # from one frame to the next, with the same powers
_OWN_DISTORTION = from_db(-25)  # more than any working radio leaves of its own signal
_PEAK_DECAY = from_db(-0.02)  # a frame, so that a lasting drop stops counting as a fade
_LEAST_FADE = from_db(0.3)


class Cause(StrEnum):
    """The words of a result's `causes`. A frame is put down to the first that applies."""

    LOST_FRAMES = "lost frames"
    FOREIGN = "foreign signal"
    CLIPPING = "clipping"
    UNHEARD = "unheard"
    LOST_SLOTS = "lost slots"
    FADING = "fading"
    OUT_OF_REACH = "out of reach"
    LEAK = "leak"  # told from OUT_OF_REACH only over a whole window
    LOWER_BOUND = "lower bound"
    INTERFERENCE = "interference"
    MEASUREMENT_ERROR = "measurement error"
    UNSETTLED = "unsettled"
    POLICY = "policy"  # in place of UNSETTLED, under a policy that pays targets no heed


class Symptoms(NamedTuple):
    """Each array is (links,), and zero where the frame is void for the link."""

    blamed: dict[Cause, Flags]  # at most one for each link
    carried: Floats  # the rate without the slots that clipped, since those cannot vouch for theirs
    alone: Floats  # the rate at full power in every slot, over the noise
    crowded: Floats  # the same over the interference
    fade_db: Floats  # below the recent peak
    used_slots: Floats
    foreign_slots: Floats  # of those used, like the next
    bound_slots: Floats


class SymptomReader:
    """`follow` takes every frame. `read` is dearer, and takes those that are judged, before `follow` does."""

    def __init__(self, links: int, table: RateTable) -> None:
        self._table = table
        self._peak_mw = np.zeros(links)
        self._before: Feedback | None = None
        self._clipped_before: Flags = np.zeros(links, np.bool_)  # when the link last sent

    def follow(self, frame: Frame) -> None:
        self._peak_mw = np.fmax(self._peak_mw * _PEAK_DECAY, frame.feedback.signal_mw)
        if not frame.feedback.invalid:
            self._before = frame.feedback
            sent = frame.feedback.power.any(axis=1)
            self._clipped_before = np.where(sent, frame.feedback.clipped.any(axis=1), self._clipped_before)

    def read(self, frame: Frame, met_with_these_powers: Flags) -> Symptoms:
        feedback, valid = frame.feedback, frame.feedback.valid
        used = (feedback.power > 0) & valid[:, None]
        signal_mw = np.nan_to_num(feedback.usable_signal_mw)
        sinr_at_pmax = np.nan_to_num(signal_mw[:, None] / feedback.interference_mw)
        sinr, clipped = feedback.power * sinr_at_pmax, feedback.clipped & used
        foreign, bound = self._foreign(feedback) & used, feedback.flags("bound") & used
        # A link that overdrives its receiver clips just its own slots, and again: a burst would pass.
        overdriven = np.all(feedback.clipped == used, axis=1) & self._clipped_before
        foreign &= ~overdriven[:, None]
        # A burst this far under the link's own signal cannot be told from that signal's phase noise.
        doubtful = foreign & (sinr * _OWN_DISTORTION > 1)
        foreign, bound = foreign & ~doubtful, bound | doubtful
        if self._table.rates.size:  # no slot can do better than the top of the table
            bound &= sinr < self._table.min_sinr[-1]
        carried = np.where(clipped.any(axis=1), self._rate(np.where(clipped, 0, sinr)), np.nan_to_num(frame.rate))
        alone, crowded = self._rate((signal_mw / feedback.noise_mw)[:, None]), self._rate(sinr_at_pmax)
        fade = self._fade(feedback)
        needed = frame.target * (1 - RELATIVE_TOLERANCE)
        within_error = frame.target - frame.rate < 2 * frame.rate_error
        # With powers that sufficed before, only the channel can have changed.
        faded = ((fade > 1) & (self._rate(sinr * fade[:, None]) >= needed)) | (met_with_these_powers & ~within_error)
        applies = {
            Cause.LOST_FRAMES: ~valid,
            Cause.FOREIGN: foreign.any(axis=1),
            Cause.CLIPPING: clipped.any(axis=1) | (self._clipped_before & ~used.any(axis=1)),  # it fell silent
            Cause.UNHEARD: signal_mw == 0,
            Cause.LOST_SLOTS: frame.met,
            Cause.FADING: faded & ~bound.any(axis=1),
            Cause.OUT_OF_REACH: alone < needed,
            Cause.LOWER_BOUND: bound.any(axis=1),
            Cause.INTERFERENCE: crowded < needed,
            Cause.MEASUREMENT_ERROR: within_error,
            Cause.UNSETTLED: valid,
        }
        unexplained, blamed = ~frame.met, {}
        if feedback.delivery:
            unexplained |= sum(feedback.delivery[column] for column in LOSS_COLUMNS.values()) > 0
        for cause, links in applies.items():
            blamed[cause], unexplained = unexplained & links, unexplained & ~links
        slot_counts = (flags.sum(axis=1) for flags in (used, foreign, bound))
        return Symptoms(blamed, carried, alone, crowded, 10 * np.log10(fade), *slot_counts)

    def _rate(self, sinr: Floats) -> Floats:
        return np.asarray(slot_rates(sinr, self._table).mean(axis=1))

    def _fade(self, feedback: Feedback) -> Floats:
        """The recent peak over the present level, or 1 where the meter's error could explain it."""
        level_mw = feedback.signal_mw
        clear = (level_mw > 0) & (self._peak_mw > _LEAST_FADE * level_mw + _SIGMAS * feedback.signal_error_mw)
        return np.asarray(np.divide(self._peak_mw, level_mw, out=np.ones(level_mw.size), where=clear))

    def _foreign(self, feedback: Feedback) -> Flags:
        """The air's own flags if it gives them, or else the readings that no link's powers explain."""
        if feedback.foreign is not None:
            return feedback.foreign
        sending, interference_mw = feedback.power > 0, feedback.interference_mw
        no_other_sender = sending.sum(axis=0) == sending
        own_mw = feedback.power * feedback.signal_mw[:, None]
        floor_mw = feedback.noise_mw[:, None] + _OWN_DISTORTION * own_mw
        hit = no_other_sender & (interference_mw > _ABOVE_FLOOR * floor_mw)
        if self._before:
            same_powers = np.all(self._before.power == feedback.power, axis=0)
            hit |= same_powers & (interference_mw > _JUMP * np.maximum(self._before.interference_mw, floor_mw))
        return np.asarray(hit)
