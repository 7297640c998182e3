"""Puts a link's missed frames into words, with the radio to look at. It reads only what was measured."""

import math
import time
from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from slotpack.mac.rates import Floats, RateTable, reaches
from slotpack.mac.regions.region import Region
from slotpack.mac.shared_radios import TAKEN, same_sender
from slotpack.modem.sync.causes import RANGING
from slotpack.testbed.air.delivery import LOSS_COLUMNS
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.base.text import name_key
from slotpack.testbed.runs.symptoms import Cause
from slotpack.testbed.runs.window import Window
from slotpack.testbed.scenario.schema import ScenarioFile

_NAMED_SHARE = 0.25  # of the commonest cause's frames
_STEADY_SHARE = 0.9
_MAX_FITTED_LINKS, _MAX_PROVED_LINKS, _PROOF_S = 32, 10, 1.0
_THERMAL_DBM_PER_HZ = -174
_HIGHEST_NOISE_FIGURE_DB = 25  # a floor above this is not the receiver's own
_LEAK_BELOW_SENDER_DB = (25, 70)
_CONTENTION = (Cause.INTERFERENCE, Cause.UNSETTLED, Cause.POLICY, Cause.MEASUREMENT_ERROR)


class Diagnosis:
    """`last` holds each link's last valid feedback. The ideal air is not `on_radios`, and has no leaks.

    `fell_short` says that some link is not met, and `ignores_targets` that the policy does not aim at them.
    """

    def __init__(
        self,
        settings: ScenarioFile,
        table: RateTable,
        window: Window,
        last: Mapping[int, Feedback],
        *,
        on_radios: bool,
        fell_short: bool,
        ignores_targets: bool,
    ) -> None:
        self._settings, self._table, self._window, self._last = settings, table, window, last
        self._on_radios, self._fell_short, self._ignores_targets = on_radios, fell_short, ignores_targets

    def explain(self, link: int) -> dict[Cause, str]:
        """A sentence for each main cause of the link's missed frames, the commonest first."""
        window = self._window
        frames = Counter({cause: window.total(cause, link) for cause in Cause})
        target = window.mean("target", link)
        if window.total("valid", link) > frames[Cause.UNHEARD] + frames[Cause.CLIPPING] + frames[Cause.FOREIGN]:
            if not reaches(window.mean("alone", link, over="valid"), target):
                lasting = Cause.LEAK if self._leaking_neighbour(link) is not None else Cause.OUT_OF_REACH
                frames[lasting] = sum(frames.pop(cause) for cause in (Cause.OUT_OF_REACH, *_CONTENTION))
                return self._sentences(link, frames)
            if window.deepest_fade_db[link]:  # it is within reach on average
                frames[Cause.FADING] += frames.pop(Cause.OUT_OF_REACH)
        if self._ignores_targets:
            frames[Cause.POLICY] = frames.pop(Cause.UNSETTLED)
        sentences = self._sentences(link, frames)
        if self._fell_short and sentences.keys() & _CONTENTION and self._targets_conflict:
            slots = self._settings.mac.slots
            conflict = (
                f"The targets are out of reach together: by the measured levels, no full-or-silent allocation of "
                f"{slots} slots meets them all. See `slotpack plan`."
            )
            sentences.pop(Cause.UNSETTLED, None)
            return {Cause.OUT_OF_REACH: conflict} | sentences
        return sentences

    def _sentences(self, link: int, frames: Mapping[Cause, float]) -> dict[Cause, str]:
        least = max(1, _NAMED_SHARE * max(frames.values()))
        named = [cause for cause in frames if frames[cause] >= least]
        # A policy that is upset again and again has no chance to settle, so the upsets are the cause.
        if any(cause in named for cause in (Cause.FADING, Cause.FOREIGN, Cause.CLIPPING)):
            named = [cause for cause in named if cause != Cause.UNSETTLED]
        named.sort(key=lambda cause: -frames[cause])
        return {cause: self._sentence(link, cause, int(frames[cause])) for cause in named}

    def _sentence(self, link: int, cause: Cause, frames: int) -> str:
        window, own = self._window, self._settings.link[link]
        often = f"in {frames} of {window.total('frames', link):.0f} frames"
        alone, crowded = (window.mean(name, link, over="valid") for name in ("alone", "crowded"))
        match cause:
            case Cause.LOST_FRAMES:
                reasons = ", ".join(
                    f"{void.cause}{f' at radio {void.radio!r}' if void.radio else ''} ({count})"
                    for void, count in window.voids[link].most_common(3)
                )
                in_sync = all(void.cause == RANGING for void in window.voids[link])
                return f"It {'measured nothing' if in_sync else 'lost sync'} {often}, which count as zero: {reasons}."
            case Cause.FOREIGN if window.mean("foreign_slots", link, over="used_slots") >= _STEADY_SHARE:
                return f"A foreign signal fills its slots at radio {own.rx!r}. Try another frequency."
            case Cause.FOREIGN:
                return f"Foreign bursts hit its slots at radio {own.rx!r} {often}."
            case Cause.CLIPPING:
                return (
                    f"Its receiver, radio {own.rx!r}, clipped, which cost it the target {often}. "
                    "Lower the power or add attenuation."
                )
            case Cause.UNHEARD:
                return (
                    f"Radio {own.rx!r} does not hear radio {own.tx!r}, or is overdriven by it. "
                    "Check the level before raising it."
                )
            case Cause.LOST_SLOTS:
                counts = {name: window.total(column, link) for name, column in LOSS_COLUMNS.items()}
                losses = ", ".join(f"{count:.0f} {name}" for name, count in counts.items() if count)
                return f"Its SINR allows the target, but radio {own.rx!r} lost slots: {losses}."
            case Cause.FADING if depth_db := window.deepest_fade_db[link]:
                return (
                    f"Its signal was fading {often}: at radio {own.rx!r} it fell up to {depth_db:.1f} dB below "
                    "its recent peak."
                )
            case Cause.FADING:
                return f"The interference at radio {own.rx!r} rose {often} with no change of powers, as in fading."
            case Cause.OUT_OF_REACH | Cause.LEAK:
                return self._out_of_reach(link, alone, cause)
            case Cause.LOWER_BOUND:
                return f"Its rate is only a lower bound {often}: a strong signal hides the floor at radio {own.rx!r}."
            case Cause.INTERFERENCE:
                loudest = self._loudest_neighbour(link)
                source = "" if loudest is None else f", where radio {self._settings.link[loudest].tx!r} is the loudest"
                text = f"Interference starves it {often} at radio {own.rx!r}{source}"
                if reaches(crowded, window.mean("target", link)):
                    return f"{text}."
                return f"{text}: full power in every slot would average {crowded:.3f}, and {alone:.3f} alone."
            case Cause.MEASUREMENT_ERROR:
                return f"Its rate was below the target by less than the measurement error {often}."
            case Cause.POLICY:
                return f"Its policy does not aim at targets: full power in every slot would average {crowded:.3f}."
        state = "It had not settled" if window.total("power_changes", link) else "Its powers stayed too low"
        return f"{state}: full power in every slot would average {crowded:.3f}."

    def _out_of_reach(self, link: int, alone: float, cause: Cause) -> str:
        feedback, rx = self._last[link], self._settings.link[link].rx
        margin_db = feedback.delivery["margin_db"][link] if feedback.delivery else 0
        text = (
            f"The target is out of reach: alone and at full power in every slot it would get {alone:.3f}, over a "
            f"floor of {self._floor_dbm(link):.1f} dBm at radio {rx!r}"
        )
        text += " (steady foreign signals included)." if self._on_radios else "."
        if cause == Cause.LEAK and (neighbour := self._leaking_neighbour(link)) is not None:
            tx = self._settings.link[neighbour].tx
            text += f" That floor is likely the leak of radio {tx!r}, which is very near. Move or attenuate it."
        return text + (f" It keeps a margin of {margin_db:g} dB in hand." if margin_db else "")

    def _floor_dbm(self, link: int) -> float:
        return 10 * math.log10(self._last[link].noise_mw[link])

    def _leaking_neighbour(self, link: int) -> int | None:
        """A floor far above any receiver's own, and as far below a neighbour's level as a silent radio's leak is."""
        loudest, floor_dbm = self._loudest_neighbour(link), self._floor_dbm(link)
        thermal_dbm = _THERMAL_DBM_PER_HZ + 10 * math.log10(self._settings.rf.sample_rate_hz)
        if not self._on_radios or loudest is None or floor_dbm < thermal_dbm + _HIGHEST_NOISE_FIGURE_DB:
            return None
        assert self._snr is not None
        nearest_db, furthest_db = _LEAK_BELOW_SENDER_DB
        return loudest if nearest_db <= 10 * math.log10(self._snr[loudest, link]) <= furthest_db else None

    def _loudest_neighbour(self, link: int) -> int | None:
        if self._snr is None:
            return None
        others = np.where(np.arange(len(self._snr)) == link, 0, self._snr[:, link])
        return int(others.argmax()) if others.max() > 1 else None

    @cached_property
    def _snr(self) -> Floats | None:
        """[sending link, receiving link] at Pmax, fitted to the slots measured. Zero for a sender never heard."""
        links, recent = len(self._settings.link), self._window.recent
        if links > _MAX_FITTED_LINKS or not recent:
            return None
        power = np.hstack([feedback.power for feedback in recent])
        heard = np.hstack([feedback.interference_mw / feedback.noise_mw[:, None] for feedback in recent])
        spoilt = np.hstack([one.clipped | one.flags("foreign") | one.flags("bound") for one in recent])
        snr = np.zeros((links, links))
        for link, feedback in self._last.items():
            good, others = np.isfinite(heard[link]) & ~spoilt[link], np.arange(links) != link
            if good.any() and links > 1:
                level = heard[link, good]  # errors are relative, so each slot is weighed by its level
                snr[others, link] = nnls((power[others][:, good] / level).T, 1 - 1 / level)[0]
            snr[link, link] = feedback.usable_signal_mw[link] / feedback.noise_mw[link]
        return snr

    @cached_property
    def _targets_conflict(self) -> bool:
        targets = np.array([self._window.mean("target", link) for link in range(len(self._settings.link))])
        if self._snr is None:
            return False
        # A link that cannot make it alone has its own explanation.
        alone = np.array([self._window.mean("alone", link, over="valid") for link in range(targets.size)])
        active = (targets > 0) & (alone >= targets) & (self._snr.diagonal() > 0)
        if not 1 < active.sum() <= _MAX_PROVED_LINKS:
            return False
        senders = [name_key(link.tx) for link in self._settings.link]
        snr = np.where(same_sender([senders.index(name) for name in senders]), TAKEN, self._snr)
        region = Region(snr[np.ix_(active, active)], targets[active], self._table, math.inf, may_compile=False)
        return region.reach(self._settings.mac.slots, time.monotonic() + _PROOF_S).feasible is False
