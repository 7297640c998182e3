"""Each radio's counts of IP packets, over a run in which its station may start again."""

from collections import Counter
from collections.abc import Mapping

from msgspec.structs import asdict

from slotpack.station.streamed.orders import IpCounts


class IpTotals:
    def __init__(self) -> None:
        self._latest: Mapping[str, IpCounts] = {}  # by radio, since its station was prepared
        self._earlier: Mapping[str, dict[str, int]] = {}

    def restart(self, latest: Mapping[str, IpCounts]) -> None:
        """Its owner keeps `latest` up to date."""
        self._earlier, self._latest = self.by_radio(), latest

    def by_radio(self) -> dict[str, dict[str, int]]:
        totals = {radio: Counter(counts) for radio, counts in self._earlier.items()}
        for radio, counts in self._latest.items():
            totals.setdefault(radio, Counter()).update(asdict(counts))
        return {radio: dict(counts) for radio, counts in totals.items()}
