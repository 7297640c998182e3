"""What runs in a station's own process: the station, its Pluto, and their silence when the controller is gone."""

import logging
from functools import partial
from typing import Any

from slotpack.radio.interface import RadioError, RadioReset
from slotpack.radio.pluto.driver import PlutoRadio
from slotpack.radio.pluto.libiio import import_pyadi
from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.radio.profile import Profile
from slotpack.station.streamed.station import LocalStreamedStation, load_modem
from slotpack.testbed.bench.watchdog import STALL_S

# The controller's own watchdog comes first. This is for a controller that is stopped altogether.
_LEASE_S = STALL_S + 1.5
# In frames this short, passing between threads and waiting for the controller take much of a station's time.
_SHORT_FRAME_S = 0.03


class StationKeeper:
    def __init__(self) -> None:
        self.patience_s: float | None = None  # set while the radio may be sending
        self._held: tuple[PlutoRadio, LocalStreamedStation] | None = None
        self._lapsed = self._between_short_frames = False
        self._failure: RadioError | None = None  # while working ahead
        import_pyadi()
        load_modem(STOCK_PLUTO)

    def greet(self) -> None:
        pass

    def take_radio(self, name: str, uri: str, profile: Profile) -> None:
        radio = PlutoRadio(name, uri, profile)
        self._held = radio, LocalStreamedStation(radio)
        radio.open()
        if radio.profile.serial != profile.serial:
            raise RadioError(f"radio {name!r}: another radio now answers at {uri}")

    def perform(self, method: str, *arguments: Any) -> Any:
        assert self._held
        radio, station = self._held
        lapsed, self._lapsed, self._between_short_frames = self._lapsed, False, False
        failure, self._failure = self._failure, None
        if method in ("prepare_stream", "hush"):
            self.patience_s = None
        elif lapsed:
            raise RadioReset(station.name, f"was muted, because the controller was silent for {_LEASE_S:g} s")
        elif failure:
            raise failure
        elif method in ("shout", "start_stream"):
            self.patience_s = _LEASE_S
        work = partial(getattr(station, method), *arguments)
        if method != "exchange" or station.frame_s > _SHORT_FRAME_S:
            return work()
        report = radio.as_one_call(work)
        self._between_short_frames = True
        return report

    def work_ahead(self) -> bool:
        if not (self._held and self._between_short_frames):
            return False
        try:
            return self._held[1].read_ahead()
        except RadioError as error:
            self._failure = error
            return False

    def lose_patience(self) -> None:
        assert self._held
        try:
            self.perform("hush")
        except RadioError as error:
            logging.getLogger(__name__).warning("radio %r may still be sending: %s", self._held[0].name, error)
        self._lapsed = True

    def close(self) -> None:
        held, self._held, self.patience_s = self._held, None, None
        if held:
            radio, station = held
            radio.close()
            station.release()
