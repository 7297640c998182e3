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
from importlib.resources import files
from typing import Any

import numpy as np
import zmq
from jinja2 import Environment

from slotpack.mac.rates import Floats
from slotpack.testbed.base.provenance import source_line
from slotpack.testbed.reports.plots import BACKLOG_UNIT, History, draw_link

_SHOWN_FRAMES = 200
_PLOTTED_LINKS = 6
_STALLED_S = 3.0
Event = dict[str, Any]


def draw_links(events: list[Event]) -> list[tuple[str, str]]:
    """The name and picture of each link shown: those short of their target come first if not all fit."""
    links = events[-1]["links"]
    shown = sorted(sorted(range(len(links)), key=lambda index: links[index]["met"])[:_PLOTTED_LINKS])
    first, last = events[0]["frame"], events[-1]["frame"]

    def column(key: str) -> Floats:
        """Frames whose events were lost stay blank."""
        known = np.array([[event["links"][index][key] for index in shown] for event in events], np.float64)
        values = np.full((last + 1 - first, *known.shape[1:]), np.nan)
        values[[event["frame"] - first for event in events]] = known
        return values

    edges, interference_mw = np.arange(first, last + 2.0), 10 ** (column("interference_dbm") / 10)
    queues = column("backlog"), column("delay_s")
    history = History(edges, column("power"), interference_mw, column("rate"), None, column("target"), *queues)
    return [(links[link]["name"], draw_link(history, at, links[link]["target"])) for at, link in enumerate(shown)]


class _Viewer(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _PageHandler)
        self._messages: deque[bytes] = deque(maxlen=_SHOWN_FRAMES)  # parsed only if someone is looking
        self._heard_s = time.monotonic()
        self._drawing = threading.Lock()
        self._drawn: tuple[int, list[tuple[str, str]]] = -1, []
        source = files("slotpack.testbed.reports").joinpath("templates/live.html.j2").read_text("utf-8")
        self._template = Environment(autoescape=True).from_string(source)

    def follow(self, address: str) -> None:
        subscriber: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        subscriber.subscribe(b"")
        subscriber.connect(address)
        while True:
            self._messages.append(subscriber.recv())
            self._heard_s = time.monotonic()

    def page(self) -> str:
        with self._drawing:
            quiet_s = time.monotonic() - self._heard_s
            events = [json.loads(message) for message in self._messages.copy()]
            if not events:
                return self._template.render(last=None)
            last = events[-1]
            events = [event for event in events if event["frame"] > last["frame"] - _SHOWN_FRAMES]
            if self._drawn[0] != last["frame"]:
                self._drawn = last["frame"], draw_links(events)
            return self._template.render(
                last=last,
                plots=self._drawn[1],
                gaps=[event["frame"] for event in events if event["after_gap"]],
                invalid=Counter(cause for event in events for cause in {k["invalid"] for k in event["links"]} if cause),
                source=source_line({radio["name"]: radio for radio in last["radios"]}),
                stalled_s=quiet_s if quiet_s > _STALLED_S else None,
                backlog_unit=BACKLOG_UNIT,
            )


class _PageHandler(BaseHTTPRequestHandler):
    server: _Viewer

    def do_GET(self) -> None:
        with suppress(ConnectionError):
            # Another site's name, pointed at this address, must not let that site read the run.
            if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
                return self.send_error(403)
            if self.path != "/":
                return self.send_error(404)
            body = self.server.page().encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/html; charset=utf-8")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests would scroll the run's progress away."""


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    viewer = _Viewer()
    if hasattr(os, "nice"):
        os.nice(10)  # drawing gives way to the run
    threading.Thread(target=viewer.follow, args=(sys.argv[1],), daemon=True).start()
    threading.Thread(target=viewer.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{viewer.server_address[1]}/", flush=True)
    sys.stdin.read()  # ends even if the run is killed
