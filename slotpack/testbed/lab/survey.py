"""Measures each link's interference slot by slot, beside what the gains predict."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.mac.rates import Floats, interference_at_links
from slotpack.mac.shared_radios import clashes
from slotpack.radio.decibels import from_db
from slotpack.radio.interface import Samples
from slotpack.radio.probe import PERIOD_SAMPLES
from slotpack.testbed.air.interface import Feedback
from slotpack.testbed.air.resets import play_through_resets
from slotpack.testbed.base.arguments import checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.documents import read_json
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.provenance import describe_radios
from slotpack.testbed.base.text import name_key
from slotpack.testbed.base.warning_log import collecting_warnings, warnings_so_far
from slotpack.testbed.bench import backends
from slotpack.testbed.lab.calibrate import radio_stream
from slotpack.testbed.lab.gain_exchange import DRIFT_DB
from slotpack.testbed.lab.sigmf_slots import append_capture, describe_captures
from slotpack.testbed.planning.plan import link_levels_mw, with_calibration
from slotpack.testbed.scenario.loading import Scenario, as_scenario
from slotpack.testbed.scenario.network import refuse_repeats
from slotpack.testbed.scenario.radio_models import worst_modulation_error
from slotpack.testbed.scenario.schema import MAX_FRAMES
from slotpack.testbed.scenario.unheard_pairs import find_unheard, warn_of_unheard

Allocation = Mapping[str, Sequence[float]]
_EXAMPLE = '{"a": [1, 0]}'
_ONE_LIST = "expected one list of shares for each link"
_DISTORTION_SIGMAS = 3  # a reading states the modulation error as one standard deviation


def read_allocation(path: Path) -> Allocation:
    """A JSON object of shares of Pmax by link, or a plan that holds one."""
    document = read_json(path, f"JSON such as {_EXAMPLE}")
    if isinstance(document, dict) and not isinstance(document.get("feasible", []), list):
        document = document.get("allocation")
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected an allocation such as {_EXAMPLE}, or a feasible plan")
    refuse_repeats(str(path), document, _ONE_LIST)
    return document


def _powers(scenario: Scenario, allocation: Allocation) -> Floats:
    refuse_repeats("allocation", allocation, _ONE_LIST)
    index = {name_key(link.name): row for row, link in enumerate(scenario.settings.link)}
    slots = scenario.settings.mac.slots
    power = np.zeros((len(index), slots))
    for name, shares in allocation.items():
        if name_key(name) not in index:
            raise InputError(f"allocation: no link is named {name!r}; {suggestion(name, index)}")
        listed = isinstance(shares, Sequence | np.ndarray) and len(shares) == slots
        if not listed or not all(isinstance(share, int | float | np.number) and 0 <= share <= 1 for share in shares):
            raise InputError(f"allocation: expected {slots} shares from 0 to 1 for link {name!r}, found {shares!r:.60}")
        power[index[name_key(name)]] = shares
    for link, slot in np.argwhere(clashes(scenario.network.tx, power)):
        tx = scenario.settings.link[link].tx
        raise InputError(f"allocation: radio {tx!r} can send on only one of its links in slot {slot + 1}")
    return power


@collecting_warnings()
@checking_arguments
def survey(
    scenario: Scenario | str | Path,
    allocation: Allocation | None = None,
    *,
    calibration: str | Path | None = None,
    backend: str = "sim",
    seed: int | None = None,
    frames: int = 10,
    captures: str | Path | None = None,
    on_frame: Callable[[], None] | None = None,
) -> dict[str, Any]:
    """Measure each link's interference slot by slot, beside what the gains predict.

    Args:
        scenario: A `Scenario`, or the path of its file.
        allocation: By link, its share of Pmax in each slot. Links that are left out stay silent.
        calibration: A calibration file or its folder, whose gains make the prediction.
        backend: "sim" for simulated radios, or "pluto" for the radios named.
        seed: Replaces the scenario's.
        frames: How many to average.
        captures: A folder for one SigMF recording a receiver.
        on_frame: Called after each frame.

    Returns:
        What `slotpack survey --json` prints. Each of `links` has `interference_dbm` and `predicted_dbm` by slot.

    >>> result = slotpack.survey("three-links.toml", {"a": [1, 0, 0]}, frames=2)
    >>> [round(level) for level in result["links"][2]["interference_dbm"]]
    [-72, -90, -90]
    """
    scenario = as_scenario(scenario)
    checked_whole("frames", frames, 1, MAX_FRAMES)
    scenario = with_calibration(scenario, calibration)
    rng, power = radio_stream(scenario, backend, seed), _powers(scenario, allocation or {})
    # Real radios can listen to an empty band before anything is known of their gains.
    unmeasured = not power.any() and scenario.network.calibration is None and not scenario.network.gain.any()
    level_mw, noise_mw = (np.zeros((len(power),) * 2), np.empty(0)) if unmeasured else link_levels_mw(scenario)
    network, rf = scenario.network, scenario.settings.rf
    level_mw = np.where(level_mw > 0, level_mw, network.link_leaks * from_db(rf.max_power_dbm))
    unheard = find_unheard(scenario.settings, network.calibration)
    warn_of_unheard(scenario.settings, unheard.pairs, "the prediction leaves them out and may be too low")
    # Files are numbered because a radio's name need not be a legal file name.
    stems = {rx: Path(captures) / f"receiver-{rx}" for rx in network.rx} if captures else {}
    for stem in stems.values():
        if stem.with_suffix(".sigmf-data").exists():
            raise InputError(f"{stem}.sigmf-data exists already; move it or choose another --out")
        stem.parent.mkdir(parents=True, exist_ok=True)
    sent, own_mw, mean_mw, highest_mw, clipped = np.zeros((5, *power.shape))
    try:
        with backends.open_bench(scenario, backend, rng) as bench:
            provenance = describe_radios({radio.name: radio.profile for radio in bench.radios})
            for frame in range(frames):
                bench.start_frame(frame)
                for slot in range(power.shape[1]):
                    feedback, samples = _play_and_capture(bench, power[:, [slot]], list(stems))
                    sent[:, slot] = feedback.power[:, 0]
                    own_mw[:, slot] += feedback.signal_mw * sent[:, slot] / frames
                    mean_mw[:, slot] += feedback.interference_mw[:, 0] / frames
                    highest_mw[:, slot] = np.maximum(highest_mw[:, slot], feedback.interference_mw[:, 0])
                    clipped[:, slot] += feedback.clipped[:, 0]
                    for rx, stem in stems.items():
                        append_capture(stem, samples[rx])
                if on_frame:
                    on_frame()
    finally:
        for rx, stem in stems.items():
            if stem.with_suffix(".sigmf-data").exists():
                kind = provenance["radios"][network.radios[rx]]["kind"]
                about = f"Radio {network.radios[rx]} ({kind}): a capture a slot, {power.shape[1]} slots a frame"
                describe_captures(stem, PERIOD_SAMPLES, rf.frequency_hz, rf.sample_rate_hz, about)
    if unmeasured:
        noise_mw = feedback.noise_mw
    measured_dbm, highest_dbm = 10 * np.log10(mean_mw), 10 * np.log10(highest_mw)
    predicted_mw = interference_at_links(level_mw, sent, noise_mw[:, None])
    predicted_dbm = 10 * np.log10(predicted_mw)
    difference_db = measured_dbm - predicted_dbm
    highest_expected_mw = from_db(DRIFT_DB) * predicted_mw
    if unheard.pairs:
        highest_expected_mw += interference_at_links(unheard.headroom_mw, sent, np.zeros((len(sent), 1)))
    # Only this part of a reading's stated error is allowed for: the rest grows with the very bursts that are sought.
    distortion_mw = _DISTORTION_SIGMAS * worst_modulation_error(scenario.settings) * own_mw
    unexpected = (mean_mw > highest_expected_mw + distortion_mw) | (difference_db < -DRIFT_DB)
    excused = (mean_mw > highest_expected_mw) & ~unexpected
    if unexpected.any():
        worst_db = np.abs(difference_db[unexpected]).max()
        logging.getLogger(__name__).warning(
            "interference is up to %.1f dB from the prediction: foreign traffic, drift or a non-linear radio", worst_db
        )
    columns = {
        "power": sent,
        "interference_dbm": measured_dbm.round(3),
        "highest_dbm": highest_dbm.round(3),
        "predicted_dbm": predicted_dbm.round(3),
        "difference_db": difference_db.round(3),
        "clipped": clipped > 0,
        "own_distortion": excused | (distortion_mw > (from_db(DRIFT_DB) - 1) * predicted_mw),
        "unexpected": unexpected,
    }
    links = [
        {"name": link.name, "rx": link.rx} | {key: values[row].tolist() for key, values in columns.items()}
        for row, link in enumerate(scenario.settings.link)
    ]
    return {
        "version": 1,
        "backend": backend,
        "frames": frames,
        "links": links,
        **provenance,
        "warnings": warnings_so_far(),
    }


def _play_and_capture(
    bench: backends.Bench, power: Floats, receivers: Sequence[int]
) -> tuple[Feedback, dict[int, Samples]]:
    def play(_away: tuple[str, ...]) -> tuple[Feedback, dict[int, Samples]]:
        return bench.air.play(power), {rx: bench.radios[rx].capture(PERIOD_SAMPLES) for rx in receivers}

    return play_through_resets(play, lambda: None, "measuring this slot again")  # the air sets itself up


def warn_if_drifted(scenario: Scenario, signal_mw: Floats, signal_error_mw: Floats) -> None:
    """Compare each link's own measured level with the scenario's calibration, if it has one."""
    network, unit_mw = scenario.network, from_db(scenario.settings.rf.max_power_dbm)
    if network.calibration is None:
        return
    for index, link in enumerate(scenario.settings.link):
        pair = network.calibration.rounds[network.radios[network.tx[index]]].pairs[network.radios[network.rx[index]]]
        low_mw = 0 if pair.low_db is None else unit_mw * from_db(pair.low_db - DRIFT_DB)
        high_mw = unit_mw * from_db(pair.high_db + DRIFT_DB)
        margin_mw = 2 * signal_error_mw[index]
        if not low_mw - margin_mw <= signal_mw[index] <= high_mw + margin_mw:
            logging.getLogger(__name__).warning(
                "link %r is over %g dB from its calibrated gain; calibrate again", link.name, DRIFT_DB
            )
