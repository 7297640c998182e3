"""Resolves a scenario's fading and replayed gains."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from slotpack.mac.rates import Floats
from slotpack.radio.decibels import from_db
from slotpack.sim_backend.fading import Fading, Replay, Rician
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.scenario.data_files import read_noise_trace
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.channel import ReplaySection

LIGHT_M_PER_S = 299_792_458
WALKING_M_PER_S = 0.33  # IEEE 802.11 TGn's 1.2 km/h


def fading_of(settings: ScenarioFile) -> tuple[Fading | None, Rician | None]:
    section = settings.channel.fading
    if section is None:
        return None, None
    if (section.deviation_db is None) != (section.coherence_s is None):
        missing = "deviation_db" if section.deviation_db is None else "coherence_s"
        raise InputError(f"channel.fading.{missing}: is missing; slow fading needs deviation_db and coherence_s")
    if section.rician_k_db is None and (section.speed_m_per_s is not None or section.deviation_db is None):
        raise InputError("channel.fading: expected rician_k_db, or deviation_db and coherence_s without a speed")
    slow = rician = None
    if section.deviation_db is not None and section.coherence_s is not None:
        slow = Fading(section.deviation_db, section.coherence_s)
    if section.rician_k_db is not None:
        doppler_hz = (section.speed_m_per_s or WALKING_M_PER_S) * settings.rf.frequency_hz / LIGHT_M_PER_S
        rician = Rician(from_db(section.rician_k_db), doppler_hz)
    return slow, rician


def resolve_replays(
    sections: Sequence[ReplaySection], gain: Floats, find: Callable[[str, str], int], locate: Callable[[str], Path]
) -> list[Replay]:
    """Writes each series' mean into `gain`. A reverse path with no series of its own shares the fades."""
    replays: dict[tuple[int, int], Replay] = {}
    for number, section in enumerate(sections, start=1):
        key = f"channel.replay[{number}]"
        tx, rx = find(f"{key}.tx", section.tx), find(f"{key}.rx", section.rx)
        if tx == rx or (tx, rx) in replays:
            raise InputError(f"{key}: expected one series for a path between two radios")
        try:
            gains = read_noise_trace(locate(section.file)) * from_db(section.offset_db)
        except InputError as error:
            raise InputError(f"{key}.file: {error}") from error
        gain[tx, rx] = gains.mean()
        replays[tx, rx] = Replay(tx, rx, gains / gains.mean(), section.interval_s)
    reverse = {(rx, tx): replace(replay, tx=rx, rx=tx) for (tx, rx), replay in replays.items()}
    return list((reverse | replays).values())
