"""The live page's server: a subscriber to a run's events, in a process of its own."""

import json
import signal
import sys
import threading
from collections import deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any

import numpy as np
import zmq
from jinja2 import Environment

from slotpack.testbed.plots import History, draw_link

_SHOWN_FRAMES = 200
_PLOTTED_LINKS = 6


class _Viewer(ThreadingHTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _PageHandler)
        self._events: deque[dict[str, Any]] = deque(maxlen=_SHOWN_FRAMES)
        self._drawing = threading.Lock()
        source = files("slotpack.testbed").joinpath("live.html.j2").read_text("utf-8")
        self._template = Environment(autoescape=True).from_string(source)

    def follow(self, address: str) -> None:
        subscriber: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        subscriber.subscribe(b"")
        subscriber.connect(address)
        while True:
            self._events.append(json.loads(subscriber.recv()))

    def page(self) -> str:
        with self._drawing:
            events = list(self._events.copy())
            if not events:
                return self._template.render(last=None)

            def column(key: str) -> Any:
                return np.array([[link[key] for link in event["links"][:_PLOTTED_LINKS]] for event in events])

            frames = [event["frame"] for event in events]
            edges, rate = np.array([*frames, frames[-1] + 1.0]), column("rate")
            history = History(edges, column("power"), 10 ** (column("interference_dbm") / 10), rate, None)
            plotted = events[-1]["links"][:_PLOTTED_LINKS]
            plots = [(link, draw_link(history, index, link["target"])) for index, link in enumerate(plotted)]
            gaps = [event["frame"] for event in events if event["after_gap"]]
            return self._template.render(last=events[-1], plots=plots, gaps=gaps)


class _PageHandler(BaseHTTPRequestHandler):
    server: _Viewer

    def do_GET(self) -> None:
        with suppress(ConnectionError):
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
    threading.Thread(target=viewer.follow, args=(sys.argv[1],), daemon=True).start()
    threading.Thread(target=viewer.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{viewer.server_address[1]}/", flush=True)
    sys.stdin.read()  # ends even if the run is killed
