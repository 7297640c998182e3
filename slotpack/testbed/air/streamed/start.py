"""Brings radios from silence to a common frame, and measures the noise and each link's gain on it."""

from collections.abc import Sequence

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.modem.sync.causes import OVERFLOW, UNDERFLOW
from slotpack.modem.sync.layout import MAX_LEAD_FRAMES, FrameLayout
from slotpack.station.streamed.gain import GainTracker
from slotpack.station.streamed.orders import StreamedStation
from slotpack.testbed.air.streamed.pipeline import Pipeline, Played
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.fan_out import ForEach
from slotpack.testbed.scenario.network import Network

_LISTENING_FRAMES = 10
_PATIENCE_FRAMES = 40
_MAX_CANDIDATES = 8
_NOISE_SLOTS = 12
_SOUNDING_SLOTS = 6


class _Unheard(Exception):
    pass


def lock(
    stations: Sequence[StreamedStation], network: Network, layout: FrameLayout, reference: int | None, each: ForEach
) -> tuple[Pipeline, int]:
    """Start the streams and wait for the first valid frame. With no `reference`, the radios are tried in turn."""
    others = [radio for radio in range(len(stations)) if radio not in network.tx]
    candidates = [*network.tx, *others][:_MAX_CANDIDATES] if reference is None else [reference]
    failures = []
    for candidate in candidates:
        try:
            return _lock_on(stations, network, layout, candidate, each), candidate
        except _Unheard as deaf:
            failures.append(deaf.args)
            each(lambda radio: stations[radio].hush(), range(len(stations)))
    best, deaf_radios = min(failures, key=lambda failure: len(failure[1]))
    names = ", ".join(repr(network.radios[radio]) for radio in deaf_radios)
    tried = f" (the best of {len(candidates)} tried)" if len(candidates) > 1 else ""
    raise InputError(
        f"stream.reference: the beacon of {network.radios[best]!r}{tried} is not heard by {names}. Every radio, "
        "transmitters too, must hear the reference at -8 dB SINR or more: raise rf.max_power_dbm, name another "
        "reference, move the antennas or, in a simulated channel, add those gains"
    )


def _lock_on(
    stations: Sequence[StreamedStation], network: Network, layout: FrameLayout, reference: int, each: ForEach
) -> Pipeline:
    radios = range(len(stations))
    each(lambda radio: stations[radio].shout(), sorted({*network.tx, reference}))
    each(lambda radio: stations[radio].range_receiver(), radios)
    each(lambda radio: stations[radio].hush(), radios)
    each(lambda radio: stations[radio].start_stream(radio == reference), radios)
    pipeline, starved = Pipeline(stations, network, layout, each), False
    while (played := pipeline.step(pipeline.silence)).invalid:
        starved |= played.invalid in (OVERFLOW, UNDERFLOW)
        if played.frame >= _PATIENCE_FRAMES + layout.lead_frames:
            raise InputError(_unsteady(played, network, layout))
        if played.frame >= _LISTENING_FRAMES and not starved:
            if deaf := [radio for radio in radios if not played.reports[radio].hears_beacon]:
                raise _Unheard(reference, deaf)
            if deaf := [radio for radio in network.tx if not played.reports[radio].hears_itself]:
                raise InputError(
                    f"radio {network.radios[deaf[0]]!r} does not hear its own transmitter, which it must to align its "
                    "two streams; raise rf.max_power_dbm, or couple its TX port to its RX port"
                )
    return pipeline


def sound(pipeline: Pipeline, network: Network, layout: FrameLayout) -> tuple[Floats, list[GainTracker]]:
    """Each link's noise and gain. The slots go round: one for each link alone, then two silent ones."""
    links, slots = pipeline.silence.shape
    gains, sounded = [GainTracker() for _ in range(links)], np.zeros(links)
    quiet_mw: list[Floats] = []
    invalid_frames = 0
    while sounded.min() < _SOUNDING_SLOTS or len(quiet_mw) < _NOISE_SLOTS:
        turns = (pipeline.frame * slots + np.arange(slots)) % (links + 2)
        played = pipeline.step((turns == np.arange(links)[:, None]).astype(np.float64))
        if played.invalid:
            invalid_frames += 1
            if invalid_frames > _PATIENCE_FRAMES + layout.lead_frames:
                raise InputError(_unsteady(played, network, layout))
            continue
        interference_mw = played.levels_mw[2]
        quiet_mw += list(interference_mw.T[~played.power.any(axis=0)])
        sounded += played.power.sum(axis=1)
        played.teach(gains)
    # The lower quartile, so that foreign bursts do not pass for noise.
    return np.quantile(quiet_mw, 0.25, axis=0), gains


def _unsteady(played: Played, network: Network, layout: FrameLayout) -> str:
    remedy = (
        f"USB or the host is not keeping up: halve rf.sample_rate_hz, set stream.lead_frames = "
        f"{min(MAX_LEAD_FRAMES, 2 * layout.lead_frames)}, or spread the radios over more agents"
        if played.invalid in (OVERFLOW, UNDERFLOW)
        else "the beacon or its own signal is too weak, or foreign signals hide them: raise rf.max_power_dbm"
    )
    return f"radio {network.radios[played.culprit]!r} does not stay in sync ({played.invalid}); {remedy}"
