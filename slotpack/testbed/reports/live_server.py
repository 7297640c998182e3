"""The live page's server: a subscriber to a run's events, in a process of its own."""

import json
import os
import signal
import sys
import threading
import time
from collections import Counter, deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import numpy as np
import zmq

from slotpack.mac.rates import Floats
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.reports.history import History, Moment, first_to_show, rate_unit
from slotpack.testbed.reports.link_plots import BACKLOG_UNIT, plots_of
from slotpack.testbed.reports.page import render
from slotpack.testbed.reports.radio_map import map_of
from slotpack.testbed.reports.schedule import MAX_SCHEDULE_LINKS, slider_data
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.validation import validate_settings

_SHOWN_FRAMES = 200
_PLOTTED_LINKS = 6
_STALLED_S = 3.0
Event = dict[str, Any]


def history_of(events: list[Event], settings: ScenarioFile) -> History:
    shown = first_to_show([link["met"] for link in events[-1]["links"]], MAX_SCHEDULE_LINKS)
    first, last = events[0]["frame"], events[-1]["frame"]

    def column(key: str) -> Floats:
        """Frames whose events were lost stay blank."""
        known = np.array([[event["links"][index][key] for index in shown] for event in events], np.float64)
        values = np.full((last + 1 - first, *known.shape[1:]), np.nan)
        values[[event["frame"] - first for event in events]] = known
        return values

    values = {key: column(key) for key in ("power", "rate", "target", "met", "backlog", "delay_s")}
    values["interference_mw"] = 10 ** (column("interference_dbm") / 10)
    values["valid"] = np.isfinite(values["rate"]).astype(np.float64)
    moments = []
    for event in events:
        links, row = [event["links"][index] for index in shown], event["frame"] - first
        states = [link["invalid"] or ("met" if link["met"] else "short") for link in links]
        moments.append(Moment(event["frame"], values["power"][row], values["rate"][row], values["target"][row], states))
    names = [settings.link[index].name for index in shown]
    return History(shown, names, rate_unit(settings), np.arange(first, last + 2.0), values, moments)


class _Viewer(ThreadingHTTPServer):
    def __init__(self, about: dict[str, Any]) -> None:
        """`about` has the run's `scenario` and any `calibration`, as its record does."""
        super().__init__(("127.0.0.1", 0), _PageHandler)
        self._messages: deque[bytes] = deque(maxlen=_SHOWN_FRAMES)  # parsed only if someone is looking
        self._heard_s = time.monotonic()
        self._drawing = threading.Lock()
        self._about = about
        self._settings = validate_settings(about["scenario"])

    def follow(self, address: str) -> None:
        subscriber: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        subscriber.subscribe(b"")
        subscriber.connect(address)
        while True:
            self._messages.append(subscriber.recv())
            self._heard_s = time.monotonic()

    def page(self, part: str) -> str:
        """The plots take seconds to draw, so they are a part of their own, and never hold up the rest."""
        quiet_s = time.monotonic() - self._heard_s
        events = [json.loads(message) for message in self._messages.copy()]
        if not events:
            return render("live", source="", last=None).html
        last = events[-1]
        events = [event for event in events if event["frame"] > last["frame"] - _SHOWN_FRAMES]
        history = history_of(events, self._settings)
        if part != "/":
            with self._drawing:  # Matplotlib's settings are shared between threads
                return self._map() if part == "/map" else self._plots(history)
        return render(
            "live",
            source=source_line({radio["name"]: radio for radio in last["radios"]}),
            warnings=last["warnings"],
            last=last,
            settings=self._settings,
            extra_knowledge=self._about["extra_knowledge"],
            unit=history.unit,
            schedule=slider_data(history),
            gaps=[event["frame"] for event in events if event["after_gap"]],
            invalid=Counter(cause for event in events for cause in {k["invalid"] for k in event["links"]} if cause),
            stalled_s=quiet_s if quiet_s > _STALLED_S else None,
            backlog_unit=BACKLOG_UNIT,
        ).html

    def _map(self) -> str:
        links = range(min(len(self._settings.link), MAX_SCHEDULE_LINKS))
        radio_map = map_of(self._settings, self._about.get("calibration", {}).get("gain_db"), links)
        return render("live_plots", source="", map_plots=radio_map.plots() if radio_map else []).html

    def _plots(self, history: History) -> str:
        # By the whole window, so that the links drawn do not change with every fade.
        on_target = np.nanmean(history.values["met"], axis=0) > 0.9
        shown = first_to_show(on_target.tolist(), _PLOTTED_LINKS)
        plots = {history.names[link]: plots_of(history, link) for link in shown}
        return render("live_plots", source="", link_plots=plots, links=len(self._settings.link)).html


class _PageHandler(BaseHTTPRequestHandler):
    server: _Viewer

    def do_GET(self) -> None:
        with suppress(ConnectionError):
            # Another site's name, pointed at this address, must not let that site read the run.
            if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
                return self.send_error(403)
            if self.path not in ("/", "/map", "/plots"):
                return self.send_error(404)
            body = self.server.page(self.path).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests would scroll the run's progress away."""


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    viewer = _Viewer(json.loads(sys.stdin.readline()))
    if hasattr(os, "nice"):
        os.nice(10)  # drawing gives way to the run
    threading.Thread(target=viewer.follow, args=(sys.argv[1],), daemon=True).start()
    threading.Thread(target=viewer.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{viewer.server_address[1]}/", flush=True)
    sys.stdin.read()  # ends even if the run is killed
