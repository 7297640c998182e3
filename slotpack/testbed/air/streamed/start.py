"""Brings radios from silence to a common frame, and measures the noise and each link's gain on it."""

from collections.abc import Sequence

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.modem.limits import BEACON_MIN_SINR_DB
from slotpack.modem.sync.causes import RANGING, STALLS
from slotpack.modem.sync.layout import MAX_LEAD_FRAMES, FrameLayout
from slotpack.station.streamed.gain import GainTracker
from slotpack.station.streamed.orders import StreamedStation
from slotpack.testbed.air.streamed.pipeline import Pipeline
from slotpack.testbed.air.streamed.played import Fault, Played
from slotpack.testbed.air.streamed.roles import sender_radios
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.fan_out import ForEach
from slotpack.testbed.scenario.network import Network

_LISTENING_FRAMES = 10
_PATIENCE_FRAMES = 40
_NOISE_SLOTS = 12
_SOUNDING_SLOTS = 6
_RANGING_FRAMES = 7  # in which a receiver that was ranged on a foreign burst puts that right
# A beacon with this score is about as loud as the noise, so its sender's slots would matter.
_DISTURBING_SCORE = 600.0


class Starved(InputError):
    """A longer lead may help."""


def start_streams(stations: Sequence[StreamedStation], senders: list[int], reference: int, each: ForEach) -> None:
    radios = range(len(stations))
    each(lambda radio: stations[radio].shout(), sorted({*senders, reference}))
    each(lambda radio: stations[radio].range_receiver(), radios)
    each(lambda radio: stations[radio].hush(), radios)
    each(lambda radio: stations[radio].start_stream(radio == reference), radios)


def lock(pipeline: Pipeline, network: Network, layout: FrameLayout) -> None:
    """Wait until the groups have formed, and a frame is valid for every link."""
    scores: dict[tuple[int, int], float] = {}
    starved_frames = settled_frames = 0
    while True:
        played = pipeline.step(pipeline.silence)
        pipeline.ended.clear()
        starved = [
            Fault(cause, radio)
            for radio, standing in enumerate(played.standings)
            for cause in (standing.hearing, standing.sending)
            if cause in STALLS
        ]
        starved_frames += bool(starved)
        if starved_frames > _PATIENCE_FRAMES + layout.lead_frames:
            raise _unsteady(starved[0], network, layout)
        if played.frame >= _LISTENING_FRAMES + layout.lead_frames and not starved_frames:
            _check_radios_hear_themselves(played, network, layout)
        for radio, standing in enumerate(played.standings):
            scores |= {(pipeline.numbers[radio], other): score for other, score in standing.others_heard}
        overdue = played.frame > (_PATIENCE_FRAMES + 4 * layout.lead_frames) * (len(network.radios) + 1)
        if not (pipeline.timekeeper.settled or overdue):
            continue
        if not starved_frames or overdue:
            _check_groups(pipeline, network, scores)
        if not played.faults:
            pipeline.locked = True
            return
        settled_frames += 1
        if settled_frames > _PATIENCE_FRAMES + layout.lead_frames:
            raise _unsteady(next(iter([*starved, *played.faults.values()])), network, layout)


def sound(pipeline: Pipeline, network: Network, layout: FrameLayout) -> tuple[Floats, list[GainTracker]]:
    """Each link's noise and gain. The slots go round: one for each link alone, then two silent ones."""
    links, slots = pipeline.silence.shape
    gains, sounded = [GainTracker() for _ in range(links)], np.zeros(links)
    quiet_mw: list[list[float]] = [[] for _ in range(links)]
    void_frames, ranged_at = np.zeros(links), pipeline.frame + _RANGING_FRAMES
    while pipeline.frame < ranged_at or sounded.min() < _SOUNDING_SLOTS or min(map(len, quiet_mw)) < _NOISE_SLOTS:
        if not (played := pipeline.take()):
            turns = (pipeline.frame * slots + np.arange(slots)) % (links + 2)
            pipeline.step((turns == np.arange(links)[:, None]).astype(np.float64))
            continue
        void_frames += ~played.valid
        if void_frames.max() > _PATIENCE_FRAMES + layout.lead_frames:
            raise _unsteady(played.faults[int(void_frames.argmax())], network, layout)
        for link in [link for link, fault in played.faults.items() if fault.cause == RANGING]:
            quiet_mw[link].clear()  # it held the old gain's quantisation noise
        for link in np.flatnonzero(played.valid).tolist():
            interference_mw, _, _, between_bursts_mw = played.levels_mw[2:, link, ~played.power.any(axis=0)]
            bursty = interference_mw > 2 * between_bursts_mw
            quiet_mw[link] += np.where(bursty, between_bursts_mw, interference_mw).tolist()
        sounded += np.where(played.valid, played.power.sum(axis=1), 0)
        played.teach(gains)
    # The lower quartile, so that long foreign bursts do not pass for noise.
    return np.array([np.quantile(levels_mw, 0.25) for levels_mw in quiet_mw]), gains


def _check_radios_hear_themselves(played: Played, network: Network, layout: FrameLayout) -> None:
    if deaf := [radio for radio in sender_radios(network, layout) if not played.standings[radio].hears_itself]:
        raise InputError(
            f"radio {network.radios[deaf[0]]!r} does not hear its own transmitter, which it must to align its "
            "two streams; raise rf.max_power_dbm, or couple its TX port to its RX port"
        )


def _check_groups(pipeline: Pipeline, network: Network, scores: dict[tuple[int, int], float]) -> None:
    """Groups may keep their own time only if they share no link and do not disturb each other."""
    references = pipeline.tree.references()
    disturbed = [(sender, hearer) for (hearer, sender), score in scores.items() if score > _DISTURBING_SCORE]
    for ends in [*pipeline.tree.links, *disturbed]:
        if references[ends[0]] != references[ends[1]]:
            sender, hearer = (network.radios[pipeline.radios_by_number[end]] for end in ends)
            raise InputError(
                f"stream.reference: {sender!r} and {hearer!r} must keep the same time, but no beacon passes between "
                f"their groups. Every radio, transmitters too, must hear another at {BEACON_MIN_SINR_DB:g} dB SINR or "
                "more: raise rf.max_power_dbm, move the antennas or, in a simulated channel, add those gains"
            )


def _unsteady(fault: Fault, network: Network, layout: FrameLayout) -> InputError:
    starved = fault.cause in STALLS
    remedy = (
        f"USB or the host is not keeping up: halve rf.sample_rate_hz, set stream.lead_frames = "
        f"{min(MAX_LEAD_FRAMES, 2 * layout.lead_frames)}, or spread the radios over more agents"
        if starved
        else "the beacon or its own signal is too weak, or foreign signals hide them: raise rf.max_power_dbm"
    )
    error = Starved if starved else InputError
    return error(f"radio {network.radios[fault.radio]!r} does not stay in sync ({fault.cause}); {remedy}")
