"""What radios cannot do that the SINR formula can. Each limit is a change to the links' levels or to their noise."""

import math
import time
from collections.abc import Collection

import numpy as np

from slotpack.mac.rates import Floats, RateTable
from slotpack.mac.regions.region import Region
from slotpack.mac.shared_radios import TAKEN, same_sender
from slotpack.modem.limits import BEACON_MIN_SINR_DB, LEAK_LEFT_DB, RX_RANGE_DB, SINR_CEILING_DB
from slotpack.radio.decibels import from_db
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.network import Network
from slotpack.testbed.scenario.radio_models import expected_profile, linked_sections

OWN_LEAK, CARRIER_LEAKS, SINR_CEILING = "own leak", "carrier leaks", "SINR ceiling"
RECEIVER_RANGE, BEACON_REACH, FADE_MARGIN = "receiver range", "beacon reach", "fade margin"
DEVICE_LIMITS = (OWN_LEAK, CARRIER_LEAKS, SINR_CEILING, RECEIVER_RANGE, BEACON_REACH)
ALL_LIMITS = (*DEVICE_LIMITS, FADE_MARGIN)
# A streamed signal lies this far below full scale, to which the carrier leak is rated.
_STREAMED_BACKOFF_DB = 11.0
# A run is judged over about a second. That averages out much of the fast fading, and none of the slow.
_SLOW_DEVIATIONS, _FAST_DEVIATIONS = 3.0, 2.0
# A limit that leaves this share of the region does not bind.
_HARMLESS_SHARE = 0.99


class RadioLimits:
    """For the scenario's radios, in its timing."""

    def __init__(self, scenario: Scenario) -> None:
        settings, network = scenario.settings, scenario.network
        self._streamed = (settings.run.timing or ("streamed" if settings.packets else "stepped")) == "streamed"
        sections = linked_sections(settings)
        leak_dbc = np.zeros(len(network.tx))
        for link, tx in enumerate(network.tx):
            section = sections[network.radios[tx]]
            given = settings.faults.model_dump(exclude_none=True) | section.faults.model_dump(exclude_none=True)
            leak_dbc[link] = given.get("carrier_leak_dbc", expected_profile(section).carrier_leak_dbc)
        self._own_leak_mw = network.link_leaks * from_db(settings.rf.max_power_dbm)
        self._same_sender = same_sender(network.tx)
        self._first_links = [network.tx.index(radio) for radio in dict.fromkeys(network.tx)]
        self._carrier_shares = 10 ** ((leak_dbc + _STREAMED_BACKOFF_DB + LEAK_LEFT_DB) / 10)
        given_db = settings.mac.margin_db
        self.fade_margin_db = (
            np.full(len(network.tx), given_db) if given_db and given_db != "auto" else _fade_margins_db(network)
        )

    def apply(self, level_mw: Floats, noise_mw: Floats, limits: Collection[str]) -> tuple[Floats, Floats]:
        """Takes and returns each link's level at Pmax at each link's receiver, and those receivers' noise.

        The levels may have frames along a first axis, and the noise that is returned then has too.
        """
        level_mw, links = level_mw.copy(), np.arange(noise_mw.size)
        noise_mw, own = noise_mw + np.zeros(level_mw.shape[:-1]), (..., links, links)
        if OWN_LEAK in limits:  # unless the gains give that pair
            level_mw = np.where(level_mw > 0, level_mw, self._own_leak_mw)
        if FADE_MARGIN in limits:
            level_mw[own] /= 10 ** (self.fade_margin_db / 10)
        if BEACON_REACH in limits and self._streamed:
            level_mw[own] = np.where(level_mw[own] < from_db(BEACON_MIN_SINR_DB) * noise_mw, 0.0, level_mw[own])
        senders = self._first_links  # a radio counts once, however many links it has
        if CARRIER_LEAKS in limits and self._streamed:  # a stepped transmitter's leak is muted with its signal
            noise_mw += sum(self._carrier_shares[link] * level_mw[..., link, :] for link in senders)
        if SINR_CEILING in limits:
            noise_mw += level_mw[own] / from_db(SINR_CEILING_DB)
        if RECEIVER_RANGE in limits:  # NumPy's sum could round a frame differently when it is one of many
            noise_mw += sum(level_mw[..., link, :] for link in senders) / from_db(RX_RANGE_DB)
        return level_mw, noise_mw

    def one_link_a_radio(self, snr: Floats) -> Floats:
        """Levels over the noise at which two links of one transmitter get nothing by sending together."""
        return np.where(self._same_sender, TAKEN * np.maximum(snr.diagonal(), 1.0), snr)

    def binding(
        self, level_mw: Floats, noise_mw: Floats, targets: Floats, table: RateTable, end_s: float
    ) -> str | None:
        """The limit that alone shrinks the scheduling region most, in the direction of the targets."""
        active = np.ix_(targets > 0, targets > 0)
        pure = self.one_link_a_radio(level_mw / noise_mw)[active]
        limited = {
            name: self.one_link_a_radio(np.divide(*self.apply(level_mw, noise_mw, [name])))[active]
            for name in ALL_LIMITS
        }
        felt = {name: snr for name, snr in limited.items() if not np.allclose(snr, pure, rtol=1 - _HARMLESS_SHARE)}
        each_s = (end_s - time.monotonic()) / (len(felt) + 1)

        def scale(snr: Floats) -> float:
            return Region(snr, targets[targets > 0], table, time.monotonic() + each_s, may_compile=False).scale_low

        scales = {name: scale(snr) for name, snr in felt.items()}
        worst = min(scales, key=scales.__getitem__, default=None)
        return worst if worst and scales[worst] < _HARMLESS_SHARE * scale(pure) else None


def _fade_margins_db(network: Network) -> Floats:
    """For each link, from the deviation of its own path in decibels."""
    slow_db, fast_db = network.slow_fading.deviation_db if network.slow_fading else 0.0, 0.0
    if network.rician:
        k_factor = network.rician.k_factor
        power_variance = (1 + 2 * k_factor) / (1 + k_factor) ** 2
        fast_db = 10 * math.log10(math.e) * math.sqrt(power_variance)
    margins_db = np.full(len(network.tx), math.hypot(_SLOW_DEVIATIONS * slow_db, _FAST_DEVIATIONS * fast_db))
    for replay in network.replays:
        replayed = np.equal(network.tx, replay.tx) & np.equal(network.rx, replay.rx)
        margins_db[replayed] = _SLOW_DEVIATIONS * np.std(10 * np.log10(replay.fades))
    return margins_db
