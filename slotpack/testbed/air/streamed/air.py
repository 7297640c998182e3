"""The Air seam on streaming radios."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.modem.sync.causes import STALLS, UNDERFLOW
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import RadioError, RadioReset
from slotpack.station.messages import HostRefusal
from slotpack.station.streamed.orders import StreamedStation
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.air.interface import Feedback, Void
from slotpack.testbed.air.resets import play_through_resets, prepare_through_reset
from slotpack.testbed.air.streamed import start
from slotpack.testbed.air.streamed.ip_totals import IpTotals
from slotpack.testbed.air.streamed.lead import Lead
from slotpack.testbed.air.streamed.packet_accounts import PacketAccounts
from slotpack.testbed.air.streamed.pipeline import Pipeline
from slotpack.testbed.air.streamed.played import Flags, Played
from slotpack.testbed.air.streamed.roles import reference_radio, sender_radios, stream_roles
from slotpack.testbed.air.streamed.tones import StreamedTones
from slotpack.testbed.air.tone_plan import TonePlan
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.fan_out import ForEach
from slotpack.testbed.scenario.framing import frame_layout
from slotpack.testbed.scenario.loading import Scenario

_SECOND_OPINIONS, _BUSY_MOMENT_S = 2, 0.5
_RESTART_AFTER_FRAMES = 16  # beyond the lead
_OUT_OF_SYNC_LIMIT_FRAMES = 100
_OUT_OF_SYNC_LIMIT_S = 10.0
# Levels over a link's noise, from which a slot is marked as hit by a foreign signal or by a radio that is out of step.
_FOREIGN_OVER_NOISE, _ASTRAY_OVER_NOISE = 4.0, 1.25


class StreamedAir:
    """Slots are ranges of sample counts, and `play` returns the frame ordered `lead_frames` calls earlier.

    A frame whose marks were hidden waits for the next that are found. Meanwhile the last powers are ordered again, and
    as many later calls order nothing, so the radios' queues keep their lead.

    Construction locks the radios and sounds the links. `check_cost` may refuse the share of a core that each needs.
    With `adapt_lead`, the lead is as short as the hosts allow, whatever the scenario's.
    """

    def __init__(
        self,
        scenario: Scenario,
        stations: Sequence[StreamedStation],
        each: ForEach,
        clock_s: Callable[[], float],
        corrections: Corrections,
        check_cost: Callable[[Sequence[float]], None] | None = None,
        adapt_lead: bool = False,
    ) -> None:
        self._scenario, self._stations, self._each, self._clock_s = scenario, stations, each, clock_s
        self._layout, self._corrections = frame_layout(scenario.settings), corrections
        self._frame_s = self._layout.frame_samples / scenario.settings.rf.sample_rate_hz
        fixed_frames = self._layout.lead_frames
        self._lead = Lead.adapting(self._frame_s) if adapt_lead else Lead(fixed_frames, fixed_frames)
        self._reference = reference_radio(scenario)
        self._invalid_in_a_row = 0
        self._true_over_nominal = np.array([from_db(corrections.of(rx).rx_reference_db) for rx in scenario.network.rx])
        self.accounts = PacketAccounts(scenario, self._layout) if scenario.settings.packets else None
        self.ip_totals = IpTotals()
        self.tones: StreamedTones | None = None
        if block_samples := self._layout.slots * self._layout.tone_samples:
            self.tones = StreamedTones(TonePlan(scenario.network, self._layout.slots, block_samples, corrections))
        costs = self._prepare()
        if check_cost:
            self._judge_hosts(costs, check_cost)
        self._start()

    @property
    def time_sources(self) -> dict[str, str | None]:
        """For each radio, the one whose time it follows; None for the reference of a group."""
        names = [self._stations[radio].name for radio in self._pipeline.radios_by_number]
        sources = [member.source for member in self._pipeline.tree.members]
        return {name: None if source is None else names[source] for name, source in zip(names, sources, strict=True)}

    def time_s(self) -> float:
        """When the next frame to be returned begins, by the reference radio's clock."""
        waiting = -len(self._pipeline.ended) if self._primed else self._layout.lead_frames
        return self._origin_s + (self._pipeline.frame + waiting) * self._frame_s

    def play(self, power: Floats) -> Feedback:
        """If any radio was away, all start again."""
        return play_through_resets(partial(self._play_once, power), self._restart, "starting the streams again")

    def _restart(self) -> None:
        self._prepare()
        self._start()

    def _judge_hosts(self, costs: list[float], check_cost: Callable[[Sequence[float]], None]) -> None:
        """Before it refuses, it measures again and takes each radio's least, in case the host had a busy moment."""
        for _ in range(_SECOND_OPINIONS):
            with suppress(InputError):
                return check_cost(costs)
            time.sleep(_BUSY_MOMENT_S)
            costs = np.minimum(costs, self._prepare()).tolist()
        return check_cost(costs)

    def _prepare(self) -> list[float]:
        self._layout = replace(self._layout, lead_frames=self._lead.frames)
        roles = stream_roles(self._scenario, self._corrections, self._layout)

        def prepare(radio: int) -> float:
            return prepare_through_reset(lambda: self._stations[radio].prepare_stream(roles[radio]))

        try:
            return self._each(prepare, range(len(roles)))
        except HostRefusal as error:
            raise InputError(str(error)) from error

    def _start(self) -> None:
        while True:
            try:
                return self._start_once()
            except start.Starved:
                if not self._lead.lengthen():
                    raise
            self._prepare()

    def _start_once(self) -> None:
        network, layout, reference = self._scenario.network, self._layout, self._reference
        start.start_streams(self._stations, sender_radios(network, layout), reference, self._each)
        self._pipeline = Pipeline(self._stations, network, layout, self._frame_s, reference, self._each)
        self.ip_totals.restart(self._pipeline.ip_counts)
        start.lock(self._pipeline, network, layout)
        self._origin_s = self._clock_s() - self._pipeline.frame * self._frame_s
        self._lags_s: deque[float] = deque(maxlen=2 * self._layout.queued_frames)
        self._stalled = False
        self._noise_mw, self._gains = start.sound(self._pipeline, network, self._layout)
        self._primed, self._calls = False, 0
        if self.tones:
            self._pipeline.tones, self.tones.noise_mw = self.tones, self._noise_mw * self._true_over_nominal
        if self.accounts:
            self.accounts.restart(
                np.array([gain.level_mw[0] for gain in self._gains]) / self._noise_mw, layout.lead_frames
            )

    def _step(self, power: Floats, call: int) -> None:
        rungs, new_packets = self.accounts.load(power) if self.accounts else (None, [])
        played = self._pipeline.step(power, rungs, new_packets, call)
        if self.accounts:
            self.accounts.admit(played, self._origin_s + played.frame * self._frame_s)
        self._keep_time(played)
        starved = [radio for cause, radio in played.faults.values() if cause == UNDERFLOW]
        self._lead.count_frame(bool(starved))
        if starved and self._lead.too_short and self._lead.lengthen():
            cause = f"keeps running out of samples, so its lead grows to {self._lead.frames} frames"
            raise RadioReset(self._stations[starved[0]].name, cause)

    def _keep_time(self, played: Played) -> None:
        """A long stall holds the frame back, by a time that lost samples cannot show. The host's clock can."""
        self._stalled |= any(cause in STALLS for cause, _ in played.faults.values())
        if played.faults and (self._stalled or not played.valid.any()):
            return
        lag_s = self._clock_s() - played.frame * self._frame_s
        # The least of the recent lags, because the frames queued before a stall are still valid.
        moved_s = lag_s - min(self._lags_s, default=lag_s)
        if self._stalled and moved_s > self._frame_s:
            self._origin_s += moved_s
            self._lags_s.clear()
        self._lags_s.append(lag_s)
        self._stalled = False

    def _play_once(self, power: Floats, away_radios: tuple[str, ...]) -> Feedback:
        if not self._primed:  # the frames in flight are the sounding's
            for call in range(-self._layout.lead_frames, 0):
                self._step(power, call)
            self._pipeline.ended.clear()
            self._primed = True
        began_s = self.time_s()
        while not (played := self._pipeline.take()):
            self._step(power, self._calls)
        age_frames, self._calls = self._calls - played.call, self._calls + 1
        self._check_still_trying(played)
        played.teach(self._gains)
        interference_mw, error_mw = played.levels_mw[2:4]
        own_mw = np.where(played.valid, np.array([gain.level_mw for gain in self._gains]).T, np.nan)
        delivery, foreign = None, self._foreign(played)
        if self.accounts:
            delivery = self.accounts.unload(played, own_mw[0], foreign, began_s, self.time_s())
        scale = self._true_over_nominal
        return Feedback(
            played.power,
            own_mw[0] * scale,
            own_mw[1] * scale,
            interference_mw * scale[:, None],
            error_mw * scale[:, None],
            played.clipped,
            self._noise_mw * scale,
            after_gap=bool(away_radios),
            age_frames=age_frames,
            delivery=delivery,
            away_radios=away_radios,
            void={link: Void(cause, self._stations[radio].name) for link, (cause, radio) in played.faults.items()},
            foreign=foreign,
            bound=played.bound,
        )

    def _foreign(self, played: Played) -> Flags:
        interference_mw, _, foreign_mw = played.levels_mw[2:5]
        foreign = (foreign_mw > _FOREIGN_OVER_NOISE * self._noise_mw[:, None]) & ~played.bound
        if played.astray:
            foreign |= interference_mw > _ASTRAY_OVER_NOISE * self._noise_mw[:, None]
        return np.asarray(foreign)

    def _check_still_trying(self, played: Played) -> None:
        self._invalid_in_a_row = 0 if played.valid.any() else self._invalid_in_a_row + 1
        if self._invalid_in_a_row == _RESTART_AFTER_FRAMES + self._layout.lead_frames:
            # Many radios that fell behind together may never find their places again by themselves.
            for cause, radio in played.faults.values():
                if cause in STALLS:
                    remedy = f", so its lead grows to {self._lead.frames} frames" if self._lead.lengthen() else ""
                    raise RadioReset(self._stations[radio].name, f"has not caught up since an {cause}{remedy}")
        if self._invalid_in_a_row > max(_OUT_OF_SYNC_LIMIT_FRAMES, _OUT_OF_SYNC_LIMIT_S / self._frame_s):
            cause, radio = played.faults[0]
            name = self._stations[radio].name
            raise RadioError(f"radio {name!r}: out of sync for {self._invalid_in_a_row} frames ({cause})")
