"""From the links' tones to each radio's order, and from what the radios heard to the links' prices."""

import logging
from collections.abc import Mapping

import numpy as np

from slotpack.calibration.reciprocity import imbalances_db
from slotpack.mac.rates import Floats
from slotpack.radio.decibels import from_db
from slotpack.station.tones import ToneOrder, ToneReport
from slotpack.testbed.air.corrections import Corrections
from slotpack.testbed.scenario.network import Network


class TonePlan:
    """A tone crosses one radio's transmitter and the other's receiver, and the harm that it stands for the other two.

    So each end takes out its own imbalance, and a receiver with more noise sends a fainter tone.
    """

    def __init__(self, network: Network, slots: int, samples: int, corrections: Corrections) -> None:
        self._shape, self._samples = (len(network.tx), slots), samples
        self.speakers = {radio: _links_at(network.rx, radio) for radio in network.rx}
        self.listeners = {radio: _links_at(network.tx, radio) for radio in network.tx}
        imbalance = 10 ** (_imbalances_db(network) / 10)
        true_over_nominal = np.array([from_db(corrections.of(radio).rx_reference_db) for radio in network.tx])
        self._sending, self._hearing = 1 / imbalance[network.rx], imbalance[network.tx] * true_over_nominal

    def shares(self, tone: Floats, noise_mw: Floats) -> Floats:
        """Never above `tone`, so Pmax holds."""
        wanted = self._sending / noise_mw
        return np.asarray(tone * (wanted / wanted.max())[:, None])

    def order(self, radio: int, shares: Floats | None = None) -> ToneOrder:
        """A radio whose tones are all zero is not to send."""
        links = () if shares is None else tuple(link for link in self.speakers.get(radio, ()) if shares[link].any())
        own = () if shares is None else tuple(shares[list(links)].ravel().tolist())
        return ToneOrder(*self._shape, self._samples, links, own, self.listeners.get(radio, ()))

    def prices(self, reports: Mapping[int, ToneReport], noise_mw: Floats) -> Floats:
        """`reports` are by radio. A link without one has NaN."""
        heard_mw = np.full(self._shape, np.nan)
        for radio, report in reports.items():
            if report.levels_mw:
                heard_mw[list(self.listeners[radio])] = np.frombuffer(report.levels_mw, "<f4").reshape(
                    -1, self._shape[1]
                )
        return np.asarray(heard_mw * self._hearing[:, None] * (self._sending / noise_mw).max())


def _links_at(ends: list[int], radio: int) -> tuple[int, ...]:
    return tuple(link for link, end in enumerate(ends) if end == radio)


def _imbalances_db(network: Network) -> Floats:
    if network.calibration is None:
        return np.zeros(len(network.radios))
    found = imbalances_db(network.calibration, network.radios)
    if missing := [name for name in network.radios if name not in found]:
        logging.getLogger(__name__).warning(
            "the calibration has no steady two-way path for radio %r, so the level of its price tones is not corrected",
            missing[0],
        )
    return np.array([found.get(name, 0.0) for name in network.radios])
