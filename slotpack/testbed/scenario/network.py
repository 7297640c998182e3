"""Resolves a scenario's names and files into the arrays that a backend simulates."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.calibration.model import Calibration
from slotpack.mac.rates import Floats
from slotpack.radio.band import OCCUPIED_HALF_BAND
from slotpack.radio.decibels import from_db, to_db
from slotpack.sim_backend.channel import GainChange
from slotpack.sim_backend.fading import Fading, Replay, Rician
from slotpack.sim_backend.interferers import Interferer, NoiseTrace, Recording, Tone, random_bursts
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario import units
from slotpack.testbed.scenario.calibration_file import load_calibration_for
from slotpack.testbed.scenario.data_files import GainTable, read_gain_matrix, read_noise_trace, read_recording
from slotpack.testbed.scenario.drawn_layouts import ITU_GAP, drawn_snr, layout_rng
from slotpack.testbed.scenario.layouts import random_office
from slotpack.testbed.scenario.moving_paths import LIGHT_M_PER_S, fading_of, resolve_replays
from slotpack.testbed.scenario.own_leaks import is_radio_aware, own_leak_gains
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.channel import InterfererSection
from slotpack.testbed.scenario.unheard_pairs import find_unheard, warn_of_unheard

_NEAREST_M = 0.01
_INTERFERER_KEYS = {  # required, optional
    "tone": ({"power_dbm", "offset_hz"}, set()),
    "trace": ({"file"}, {"interval_s"}),
    "sigmf": ({"file", "power_dbm"}, set()),
    "bursts": ({"power_dbm", "burst_s", "interval_s"}, set()),
}


@dataclass(frozen=True)
class Network:
    radios: list[str]  # those on a link, by `name_key`
    tx: list[int]  # for each link, an index into `radios`
    rx: list[int]
    gain: Floats  # linear, [sending radio, receiving radio]
    noise_mw: Floats  # for each radio
    changes: list[GainChange]
    interferers: list[list[Interferer]]  # for each radio
    own_leak: Floats  # for each radio, the gain from its transmitter to its receiver, unless `gain` has one
    radio_aware: bool  # as `mac.radio_aware`
    calibration: Calibration | None = None  # what a run starts from and is corrected by
    twin: Calibration | None = None  # where `gain` and `noise_mw` come from, if from a calibration
    slow_fading: Fading | None = None
    rician: Rician | None = None
    replays: Sequence[Replay] = ()
    gap: float = 1.0  # by which a layout has lowered each link's own gain, so that rates follow its benchmark

    @property
    def fades(self) -> bool:
        return bool(self.slow_fading or self.rician or self.replays)

    @property
    def link_leaks(self) -> Floats:
        """`[j, i]` is `own_leak` where link j's transmitter is link i's receiver, and zero elsewhere."""
        return np.where(np.equal.outer(self.tx, self.rx), self.own_leak[self.rx], 0.0)

    def recorded_calibration(self) -> dict[str, Any]:
        """For a run's record, which must stand alone: the calibration of these radios, or nothing."""
        if self.calibration is None:
            return {}
        document = self.calibration.model_dump(mode="json", exclude={"rounds"})
        gain_db = self.calibration.gain_db
        document["radios"] = {name: document["radios"][name] for name in self.radios}
        document["gain_db"] = {tx: {rx: gain_db[tx][rx] for rx in self.radios} for tx in self.radios if tx in gain_db}
        return {"calibration": document}


def resolve_network(settings: ScenarioFile, folder: Path) -> Network:
    links = settings.link
    refuse_repeats("link.name", [link.name for link in links], "expected a different name for each link")
    refuse_repeats("radio", settings.radio, "expected one table for each radio")
    for number, link in enumerate(links, start=1):
        if name_key(link.tx) == name_key(link.rx):
            raise InputError(f"link[{number}].rx: expected a radio other than the transmitter {link.tx!r}")
    radios = list(dict.fromkeys(name_key(name) for link in links for name in (link.tx, link.rx)))
    index = {name: position for position, name in enumerate(radios)}
    channel = settings.channel
    models = sum(source is not None for source in (channel.gain_db, channel.positions, channel.layout))
    if models > 1 or (not models and channel.calibration is None and "channel" in settings.model_fields_set):
        raise InputError("channel: expected either gain_db or positions or calibration or layout")
    units.check_frequencies(settings)
    calibration = None
    if channel.calibration is not None:
        try:
            calibration = load_calibration_for(settings, _locate(folder, channel.calibration))
        except InputError as error:
            raise InputError(f"channel.calibration: {error}") from error
    twin = None if models else calibration
    noise_mw = np.full(len(radios), from_db(channel.noise_dbm))
    if twin is not None:
        if "noise_dbm" in channel.model_fields_set:
            logging.getLogger(__name__).warning(
                "channel.noise_dbm is not used: the calibration gives each radio's noise"
            )
        gain, noise_mw = calibrated_arrays(twin, radios)
        warn_of_unheard(settings, find_unheard(settings, twin).pairs, "a simulated twin leaves them uncoupled")
    elif channel.positions is not None:
        gain = gain_from_positions(settings, channel.positions, radios)
    elif channel.layout is not None:
        gain = drawn_gain(settings, radios, settings.run.seed)
    elif channel.gain_db is not None:
        gain = _gain_from_table(settings, folder, index)
    else:  # real radios need no channel
        gain = np.zeros((len(radios), len(radios)))
    for name, radio in settings.radio.items():
        if not (radio.uri or radio.serial or radio.agent):
            _find(f"radio.{name}", name, index)
    tx, rx = [index[name_key(link.tx)] for link in links], [index[name_key(link.rx)] for link in links]
    if models and not channel.layout:
        units.warn_of_channel(settings, gain, gain[tx, rx])
    changes, interferers = _changes(settings, index), _interferers(settings, folder, index)
    replays = resolve_replays(channel.replay, gain, partial(_find, index=index), partial(_locate, folder))
    if channel.gain_unit is None and any(gain[replay.tx, replay.rx] > 1 for replay in replays):
        logging.getLogger(__name__).warning("channel.replay: a series gives more than was sent; expected gains in dB")
    gap = ITU_GAP if channel.layout and channel.layout.kind == "itu-1411" else 1.0
    return Network(
        radios, tx, rx, gain, noise_mw, changes, interferers, own_leak_gains(settings), is_radio_aware(settings),
        calibration, twin, *fading_of(settings), replays, gap,
    )  # fmt: skip


def drawn_gain(settings: ScenarioFile, radios: list[str], seed: int) -> Floats:
    """An office has the scenario's path loss. The other layouts keep their own SNRs, at any Pmax and noise."""
    layout, rng = settings.channel.layout, layout_rng(seed, 0)
    assert layout
    if len(radios) != 2 * len(settings.link):
        raise InputError("channel.layout: expected each link to have two radios of its own")
    if layout.kind == "office":
        places_m = random_office(len(settings.link), rng).values()
        return gain_from_positions(settings, dict(zip(radios, places_m, strict=True)), radios)
    return drawn_snr(layout, rng) * from_db(settings.channel.noise_dbm - settings.rf.max_power_dbm)


def refuse_repeats(key: str, names: Iterable[str], expectation: str) -> None:
    seen = set()
    for name in names:
        if name_key(name) in seen:
            raise InputError(f"{key}: {name!r} appears twice; {expectation}")
        seen.add(name_key(name))


def _find(key: str, name: str, index: dict[str, int]) -> int:
    if name_key(name) not in index:
        raise InputError(f"{key}: no link uses radio {name!r}; {suggestion(name, index)}")
    return index[name_key(name)]


def calibrated_arrays(calibration: Calibration, radios: list[str]) -> tuple[Floats, Floats]:
    """Linear gains and noise in the order of `radios`. An unheard pair is zero; `find_unheard` has its bound."""
    table = calibration.gain_db
    levels_db = [[table.get(tx, {}).get(rx) for rx in radios] for tx in radios]
    gain = np.array([[0.0 if level_db is None else from_db(level_db) for level_db in row] for row in levels_db])
    return gain, np.array([from_db(calibration.radios[name].noise_dbm) for name in radios])


def gain_from_positions(settings: ScenarioFile, positions: dict[str, list[float]], radios: list[str]) -> Floats:
    refuse_repeats("channel.positions", positions, "expected one position for each radio")
    places_m = {name_key(name): [*place, 0.0][:3] for name, place in positions.items()}
    for name in radios:
        if name not in places_m:
            raise InputError(f"channel.positions: expected a position for radio {name!r}")
    points_m = np.array([places_m[name] for name in radios])
    loss_db = settings.channel.loss_at_1m_db
    if loss_db is None:
        loss_db = 20 * np.log10(4 * np.pi * settings.rf.frequency_hz / LIGHT_M_PER_S)
    gain = np.empty((len(radios), len(radios)))
    for sender, point_m in enumerate(points_m):  # by rows, since each whole matrix may take 128 MB
        distance_m = np.sqrt(((points_m - point_m) ** 2).sum(axis=1))
        gain[sender] = from_db(-loss_db) * np.maximum(distance_m, _NEAREST_M) ** -settings.channel.path_loss_exponent
    np.fill_diagonal(gain, 0.0)
    return gain


def _gain_from_table(settings: ScenarioFile, folder: Path, index: dict[str, int]) -> Floats:
    source = settings.channel.gain_db or {}
    table: GainTable = {}
    if isinstance(source, str):
        try:
            ends = [(link.tx, link.rx) for link in settings.link]
            table = read_gain_matrix(_locate(folder, source), ends, settings.channel.gain_unit)
        except InputError as error:
            raise InputError(f"channel.gain_db: {error}") from error
    else:
        refuse_repeats("channel.gain_db", source, "expected one row for each transmitter")
        for sender, cells in source.items():
            refuse_repeats(f"channel.gain_db.{sender}", cells, "expected one gain for each receiver")
            table[name_key(sender)] = {name_key(receiver): level_db for receiver, level_db in cells.items()}
    receivers = dict.fromkeys(name for row in table.values() for name in row)
    for number, link in enumerate(settings.link, start=1):
        for end, name, known in (("tx", link.tx, table.keys()), ("rx", link.rx, receivers.keys())):
            if name_key(name) not in known:
                raise InputError(
                    f"link[{number}].{end}: radio {name!r} is missing from channel.gain_db; {suggestion(name, known)}"
                )
    if not isinstance(source, str):
        # A misspelt name in a typed table would uncouple a pair without a sign.
        for name in [name for name in {**table, **receivers} if name not in index][:5]:
            logging.getLogger(__name__).warning("channel.gain_db: no link uses %r; %s", name, suggestion(name, index))
    gain = np.zeros((len(index), len(index)))
    key = f"channel.gain_db: {source}: " if isinstance(source, str) else "channel.gain_db."
    unit, given = settings.channel.gain_unit, []
    for sender, row in table.items():
        for receiver, value in row.items():
            if value is not None and sender in index and receiver in index:
                gain[index[sender], index[receiver]] = units.linear_gain(f"{key}{sender}.{receiver}", value, unit)
                given.append(value)
    units.warn_of_gains("channel.gain_db", given, unit)
    return gain


def _locate(folder: Path, name: str) -> Path:
    return folder / name.replace("\\", "/")


def _changes(settings: ScenarioFile, index: dict[str, int]) -> list[GainChange]:
    changes = []
    for number, change in enumerate(settings.channel.change, start=1):
        key = f"channel.change[{number}]"
        if (change.at_s is None) == (change.at_frame is None):
            raise InputError(f"{key}: expected either at_s or at_frame")
        tx, rx = _find(f"{key}.tx", change.tx, index), _find(f"{key}.rx", change.rx, index)
        gain = units.linear_gain(f"{key}.gain_db", change.gain_db, settings.channel.gain_unit)
        changes.append(GainChange(tx, rx, gain, change.at_s, change.at_frame))
    given = [change.gain_db for change in settings.channel.change]
    units.warn_of_gains("channel.change", given, settings.channel.gain_unit)
    return changes


def _interferers(settings: ScenarioFile, folder: Path, index: dict[str, int]) -> list[list[Interferer]]:
    heard: list[list[Interferer]] = [[] for _ in index]
    for number, section in enumerate(settings.channel.interferer, start=1):
        key = f"channel.interferer[{number}]"
        interferer = _interferer(key, section, folder, settings.rf.sample_rate_hz)
        for radio in {_find(f"{key}.at", name, index) for name in (index if section.at is None else section.at)}:
            heard[radio].append(interferer)
    return heard


def _interferer(key: str, section: InterfererSection, folder: Path, sample_rate_hz: float) -> Interferer:
    required, optional = _INTERFERER_KEYS[section.kind]
    given = set(section.model_dump(exclude_none=True)) - {"kind", "at"}
    if not required <= given <= required | optional:
        raise InputError(f"{key}: a {section.kind} expects {sorted(required | optional)}; found {sorted(given)}")
    level_mw = from_db(section.power_dbm or 0)
    units.warn_of_level(f"{key}.power_dbm", section.power_dbm or 0)
    if section.kind == "tone":
        # Below one FFT bin, a tone cannot be told from the receiver's DC offset.
        low_hz, high_hz = sample_rate_hz / 1000, OCCUPIED_HALF_BAND * sample_rate_hz
        if not low_hz <= abs(section.offset_hz or 0) < high_hz:
            raise InputError(f"{key}.offset_hz: expected {low_hz:g} to {high_hz:g} Hz on either side of the carrier")
        return Tone(level_mw, section.offset_hz or 0)
    if section.burst_s and section.interval_s:
        if not section.burst_s < section.interval_s <= 1e4 * section.burst_s:
            raise InputError(f"{key}.interval_s: expected more than burst_s, and at most 10,000 times as much")
        return random_bursts(level_mw, section.burst_s, section.interval_s)
    path = _locate(folder, section.file or "")
    try:
        if section.kind == "trace":
            readings_mw = read_noise_trace(path)
            units.warn_of_level(f"{key}.file: its highest level", to_db(readings_mw.max()))
            return NoiseTrace(readings_mw, section.interval_s or 1e-3)
        return Recording(*read_recording(path, sample_rate_hz), sample_rate_hz, level_mw)
    except (InputError, ValueError) as error:
        raise InputError(f"{key}.file: {error}") from error
