import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import slotpack

COMMAND = str(Path(sys.executable).with_name("slotpack"))
PROJECT = Path(__file__).parents[3]


def call(*arguments, cwd):
    return subprocess.run([COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True)


@pytest.mark.slow
def test_init_run_and_report(tmp_path):
    assert [call("init", cwd=tmp_path).returncode for _ in range(2)] == [0, 2]
    outcome = call("run", "three-links.toml", "--backend", "ideal", "--json", "--out", "out", cwd=tmp_path)
    result = json.loads(outcome.stdout)
    assert outcome.returncode == 0 and result["met"]
    record = pd.read_csv(tmp_path / "out/frames.csv")
    assert (
        len(record)
        == 3 * result["frames"]
        == np.genfromtxt(tmp_path / "out/frames.csv", delimiter=",", names=True).size
    )
    assert record.rate[-3:].tolist() == pytest.approx([link["rate"] for link in result["links"]])
    page = (tmp_path / "out/report.html").read_text()
    assert call("report", "out", "--out", "again", cwd=tmp_path).returncode == 0
    assert (tmp_path / "again/report.html").read_text() == page

    assert call("run", "three-links.toml", "--frames", 2, "--out", "out", cwd=tmp_path).returncode == 3
    assert len(pd.read_csv(tmp_path / "out/run-2/frames.csv")) == 6
    assert record.equals(pd.read_csv(tmp_path / "out/frames.csv"))


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 130)])
def test_a_stopped_run_keeps_its_record(three_links, tmp_path, stop, status):
    record = tmp_path / "out/frames.csv"
    process = subprocess.Popen([COMMAND, "run", three_links, "--frames", "100000", "--out", record.parent])
    try:
        while process.poll() is None and not (record.exists() and record.stat().st_size > 5000):
            time.sleep(0.05)
        process.send_signal(stop)
        assert process.wait(60) == status
    finally:
        process.kill()
    assert len(pd.read_csv(record)) > 10
    with record.open("a") as file:
        file.write("99,0.5,")
    assert "did not finish" in slotpack.write_report(record.parent).read_text()


def test_names_stay_text_in_a_real_browser(write, three_links_text, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    name = "<script>document.title='ran'</script>$x^$"
    result = slotpack.run(write(three_links_text.replace('"a"', f'"{name}"')), backend="ideal", out=tmp_path / "out")
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update"
    command = [browser, *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}/profile"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + ["--dump-dom", slotpack.write_report(result.folder).as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>slotpack run" in page and "<h2>Link &lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_outside_the_checkout(tmp_path, source):
    """Offline: the package goes into a folder of its own, and the dependencies come from this environment."""
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-index", "--no-build-isolation"]
    requirement = f"git+{PROJECT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, PROJECT], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *offline, "--target", tmp_path / "site", requirement], check=True)
    # Blocking the modules stands in for a machine without libiio.
    program = (
        "import sys; sys.path.insert(0, 'site'); sys.modules.update(iio=None, adi=None);"
        "from slotpack.testbed.cli import main as cli; assert 'site/slotpack' in cli.__file__; cli.main()"
    )
    for arguments in (["init"], ["run", "three-links.toml"]):
        subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, check=True)
    assert "met and held" in next(tmp_path.glob("runs/*/report.html")).read_text()
