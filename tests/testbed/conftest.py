import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from functools import partial

import pytest

BROWSER_FLAGS = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"


@contextmanager
def _browsing(profile, url, width_px=1200):
    """Yields a function that evaluates JavaScript in the open page, over Chromium's debugging pipe."""
    command = [shutil.which("chromium"), *BROWSER_FLAGS.split(), "--remote-debugging-pipe"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", f"--user-data-dir={profile}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    on_descriptors_3_and_4 = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh"]
    with subprocess.Popen(
        [*on_descriptors_3_and_4, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as browser:

        def call(method, parameters, **session):
            browser.stdin.write(
                json.dumps({"id": 1, "method": method, "params": parameters, **session}).encode() + b"\0"
            )
            browser.stdin.flush()
            while "id" not in (reply := json.loads(b"".join(iter(lambda: browser.stdout.read(1).strip(b"\0"), b"")))):
                pass
            return reply.get("result", {})

        try:
            session = call("Target.attachToTarget", call("Target.createTarget", {"url": url}) | {"flatten": True})
            screen = {"width": width_px, "height": 800, "deviceScaleFactor": 1, "mobile": False}
            call("Emulation.setDeviceMetricsOverride", screen, **session)
            yield (
                lambda script: (
                    call("Runtime.evaluate", {"expression": script, "returnByValue": True}, **session)
                    .get("result", {})
                    .get("value")
                )
            )
        finally:
            browser.terminate()


@pytest.fixture
def browsing(tmp_path):
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    return partial(_browsing, tmp_path / "profile")
