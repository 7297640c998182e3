"""The StreamingRadio interface on a real Pluto, with a watchdog and a bounded reconnect."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from slotpack.radio.converters import to_block_counts, to_dac_counts
from slotpack.radio.interface import RadioError, RadioReset, Samples, check_capture_length
from slotpack.radio.pluto.attributes import PlutoLink, UserSettings
from slotpack.radio.pluto.connection import CALL_TIMEOUT_MS, LinkLost
from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.radio.pluto.usb import usb_uris_with
from slotpack.radio.profile import Profile
from slotpack.radio.streaming import StreamFaults, check_stream_shape, check_streaming

Result = TypeVar("Result")
# libiio has been seen to hang past its own timeout.
WATCHDOG_S = 10.0
_RECONNECT_PAUSES_S = (0.1, 0.5, 1.5)
# The radio gives up on a block after half of the client's timeout.
_LONGEST_BLOCK_S = CALL_TIMEOUT_MS / 1000 / 4


class PlutoRadio:
    """Connects and mutes at `open`. All device calls run on one thread of its own, so Ctrl-C never cuts one short."""

    def __init__(self, name: str, uri: str, expected: Profile = STOCK_PLUTO) -> None:
        self.name = name
        self.uri = uri
        self.profile = expected
        self._namesakes: set[str] = set()  # the addresses of other boards on USB with this one's serial
        self._user_settings: UserSettings | None = None
        self._ever_connected = False
        self._link: PlutoLink | None = None
        self._band_hz: tuple[float, float] | None = None
        self._rx_gain_db: int | None = None
        self._tx_gain_db: float | None = None
        self._counts: NDArray[np.int16] | None = None
        self._block_samples = 0  # 0 while not streaming
        self._calibrated = False
        self._reconnected = self._stood_aside = False
        self._hung = False
        self._closed = False
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=f"pluto-{name}", daemon=True)
        self._thread.start()

    def open(self) -> None:
        self._on_own_thread(self._connect)

    def configure(self, frequency_hz: float, sample_rate_hz: float) -> None:
        self._band_hz = self._rx_gain_db = self._tx_gain_db = self._counts = None
        self._block_samples, self._calibrated = 0, False
        self._call(PlutoLink.mute)
        self.check_free()
        self._call(PlutoLink.check_receiver_free)
        self._user_settings = self._user_settings or self._call(PlutoLink.user_settings)
        self._call(lambda link: link.configure(frequency_hz, sample_rate_hz))
        self._band_hz = frequency_hz, sample_rate_hz

    def stand_aside(self) -> None:
        """Let another process open the board, since USB admits only one. The next call connects again, and mutes."""
        self._band_hz = self._rx_gain_db = None
        self.stop_streams()
        self._user_settings = self._user_settings or self._call(PlutoLink.user_settings)
        self._on_own_thread(self._drop_link)
        self._stood_aside = True

    def as_one_call(self, work: Callable[[], Result]) -> Result:
        """Does work that makes many calls on the radio's own thread, which spares each a passage there and back.

        The watchdog then bounds the whole.
        """
        self._refuse_if_closed()
        return self._on_own_thread(work)

    def check_free(self) -> None:
        self._call(PlutoLink.check_free)

    def swap_mark(self, mark_deg: float) -> float:
        return self._call(lambda link: link.swap_mark(mark_deg))

    def set_rx_gain_db(self, gain_db: int) -> None:
        self._call(lambda link: link.set_rx_gain_db(gain_db))
        self._rx_gain_db = gain_db

    def set_tx_gain_db(self, gain_db: float | None) -> None:
        self._call(lambda link: link.set_tx_gain_db(gain_db))
        self._tx_gain_db = gain_db

    def transmit_cyclic(self, samples: Samples) -> None:
        check_streaming(self.name, self._block_samples, expected=False)
        counts = to_dac_counts(self, samples)
        self._calibrate_once()
        self._call(lambda link: link.transmit_cyclic(counts))
        self._counts = counts

    def capture(self, count: int) -> Samples:
        check_capture_length(self.name, count)
        check_streaming(self.name, self._block_samples, expected=False)
        return self._call(lambda link: link.capture(count))

    def start_streams(self, block_samples: int, rx_blocks: int, tx_blocks: int) -> None:
        check_stream_shape(self.name, block_samples, rx_blocks, tx_blocks)
        if self._band_hz and block_samples > (longest := int(_LONGEST_BLOCK_S * self._band_hz[1])):
            raise RadioError(f"radio {self.name!r}: a block of {block_samples} samples would time out; use {longest}")
        self._block_samples, self._counts = 0, None
        if self._tx_gain_db is not None:  # now, rather than in the middle of the received stream
            self._calibrate_once()
        self._call(lambda link: link.start_streams(block_samples, rx_blocks, tx_blocks))
        self._block_samples = block_samples

    def read_block(self) -> Samples:
        check_streaming(self.name, self._block_samples)
        return self._call(lambda link: link.read_block(self._block_samples))

    def write_block(self, samples: Samples) -> None:
        counts = to_block_counts(self, samples, self._block_samples)
        self._calibrate_once()
        self._call(lambda link: link.write_block(counts))

    def stream_faults(self) -> StreamFaults:
        check_streaming(self.name, self._block_samples)
        return self._call(PlutoLink.stream_faults)

    def stop_streams(self) -> None:
        self._block_samples, self._tx_gain_db, self._counts = 0, None, None
        self._call(PlutoLink.mute)

    def undisturbed(self) -> bool:
        if band_hz := self._band_hz:
            self._call(lambda link: link.confirm(band_hz, self._rx_gain_db, self._tx_gain_db))
        reconnected, self._reconnected = self._reconnected, False
        return not reconnected

    def ranges(self) -> dict[str, tuple[float, float]]:
        return self._call(PlutoLink.ranges)

    def close(self) -> None:
        """Never raises, so that the other radios are silenced too. It warns if this one may not be."""
        if self._closed:
            return
        try:
            self._closed = True  # from here on, a call from another thread cannot wake the radio again
            self._on_own_thread(self._silence_and_release)
        except RadioError as error:
            logging.getLogger(__name__).warning(
                "radio %r may still be sending; unplug it or run `slotpack silence`: %s", self.name, error
            )
        finally:
            self._jobs.put(None)

    def _calibrate_once(self) -> None:
        if not self._calibrated:
            self._call(PlutoLink.calibrate_tx)
            self._calibrated = True

    def _connect(self) -> PlutoLink:
        on_usb = self.uri.startswith("usb:")
        if on_usb and self._ever_connected:
            self.uri = self._present_usb_uri()
        link = self._link = PlutoLink(self.name, self.uri, self.profile)
        if self._ever_connected and link.profile.serial != self.profile.serial:
            self._drop_link()
            raise RadioError(f"radio {self.name!r}: another radio now answers at {self.uri}")
        self.profile, self._ever_connected = link.profile, True
        link.wake()
        link.mute()
        if on_usb:
            self._namesakes = set(usb_uris_with(link.profile.serial or "")) - {self.uri}
        return link

    def _present_usb_uri(self) -> str:
        """A board gets a new address whenever it joins the bus."""
        candidates = set(usb_uris_with(self.profile.serial or "")) - self._namesakes
        return candidates.pop() if len(candidates) == 1 else self.uri

    def _drop_link(self) -> None:
        link, self._link = self._link, None
        if link:
            link.release()

    def _silence_and_release(self) -> None:
        try:
            if self._link:
                try:
                    self._link.mute()
                    self._put_back_user_settings(self._link)
                    return
                except LinkLost:
                    self._drop_link()
            if self._ever_connected:
                self._put_back_user_settings(self._connect())
        finally:
            self._drop_link()

    def _put_back_user_settings(self, link: PlutoLink) -> None:
        try:
            if self._user_settings:
                link.put_back(self._user_settings)
        except RadioError as error:
            logging.getLogger(__name__).warning("%s; xo_correction and calib_mode were not put back", error)

    def _call(self, action: Callable[[PlutoLink], Result]) -> Result:
        self._refuse_if_closed()
        return self._on_own_thread(lambda: self._with_reconnect(action))

    def _with_reconnect(self, action: Callable[[PlutoLink], Result]) -> Result:
        pauses_s, was_streaming = iter(_RECONNECT_PAUSES_S), bool(self._block_samples)
        while True:
            self._refuse_if_closed()
            try:
                link = self._link or self._restore()
                if was_streaming and not self._block_samples:
                    raise RadioReset(self.name, "lost its connection; it is back, muted and not streaming")
                return action(link)
            except LinkLost:
                self._drop_link()
                if was_streaming:  # the place in both streams is lost, so carrying on would hide a gap
                    self._block_samples, self._tx_gain_db = 0, None
                pause_s = next(pauses_s, None)
                if pause_s is None or self._hung:
                    raise
                time.sleep(pause_s)

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise RadioError(f"radio {self.name!r}: is closed")

    def _restore(self) -> PlutoLink:
        link = self._connect()
        if self._stood_aside:
            self._stood_aside = False
            return link
        self._reconnected = True
        if self._band_hz:
            link.configure(*self._band_hz)
        if self._rx_gain_db is not None:
            link.set_rx_gain_db(self._rx_gain_db)
        if self._hung:  # the run has been given up, so a radio that wakes late stays silent
            raise LinkLost(f"radio {self.name!r}: answered too late")
        if self._counts is not None:
            link.transmit_cyclic(self._counts)
            link.set_tx_gain_db(self._tx_gain_db)
        logging.getLogger(__name__).warning("radio %r lost its connection and is back", self.name)
        return link

    def _on_own_thread(self, job: Callable[[], Result]) -> Result:
        if threading.current_thread() is self._thread and not self._hung:
            return job()
        future: Future[Result] = Future()
        if not self._hung:
            self._jobs.put((job, future))
        try:
            return future.result(0 if self._hung else WATCHDOG_S)
        except TimeoutError:
            if not self._hung:
                self._hung = True
                self._jobs.put((self._silence_and_release, Future()))
            raise RadioError(f"radio {self.name!r} at {self.uri}: no answer in {WATCHDOG_S:g} s (errno 110)") from None

    def _work(self) -> None:
        while item := self._jobs.get():
            job, future = item
            try:
                future.set_result(job())
            except Exception as error:
                future.set_exception(error)
