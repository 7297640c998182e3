"""Draws overview.png and live.png beside this file, from simulated runs. The second needs chromium."""

import os
import subprocess
import sys
import tempfile
import urllib.request
from importlib.resources import files
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import slotpack

DOCS = Path(__file__).resolve().parent
# A link's name, its target in bit/s/Hz, and where its two radios are, in metres.
LINKS = [
    ("camera", 1.4, [0.5, 7.0], [3.5, 6.2]),
    ("laptop", 1.2, [5.5, 7.2], [8.5, 6.6]),
    ("screen", 1.2, [11.5, 6.0], [10.5, 3.4]),
    ("robot", 0.8, [4.2, 4.2], [7.2, 3.6]),
    ("printer", 0.7, [0.6, 3.2], [2.6, 0.8]),
    ("sensor", 0.7, [9.4, 0.6], [6.2, 0.9]),
]


def office(folder: Path) -> Path:
    lines = ['mac = { policy = "lean-pp", slots = 12 }', "[channel.positions]"]
    for number, (_, _, tx_m, rx_m) in enumerate(LINKS, start=1):
        lines += [f"t{number} = {tx_m}", f"r{number} = {rx_m}"]
    for number, (name, target, _, _) in enumerate(LINKS, start=1):
        lines += ["[[link]]", f'name = "{name}"', f'tx = "t{number}"', f'rx = "r{number}"', f"target = {target}"]
    (path := folder / "office.toml").write_text("\n".join(lines))
    return path


def draw_rates(run, axes: Axes) -> None:
    """A strip for each link, level with its row of the schedule. The target is halfway up."""
    edges = np.arange(len(run.frames["rate"]) + 1)
    for row, name in enumerate(run.links):
        link, floor = run.link(name), -row - 0.45
        height = 0.45 * np.minimum(link["rate"] / link["target"], 2)
        met = axes.stairs(floor + np.where(link["met"], height, 0), edges, baseline=floor, fill=True, color="#4f9d6f")
        short = axes.stairs(floor + np.where(link["met"], 0, height), edges, baseline=floor, fill=True, color="#f0a36b")
        target = axes.axhline(-row, color="black", linestyle="--", linewidth=0.7)
    axes.set(xlabel="frame (strips end at twice the target)", xlim=(0, edges[-1]), ylim=(0.5 - len(run.links), 0.5))
    axes.set_yticks(-np.arange(len(run.links)), run.links)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "borderpad": 0.2, "ncols": 3}
    axes.legend([met, short, target], ["measured rate", "too low", "target"], frameon=False, columnspacing=1, **place)


def draw_overview(folder: Path) -> None:
    run = slotpack.load_run(slotpack.run(office(folder), backend="sim", frames=60, out=folder / "run"))
    matplotlib.rcParams.update({"font.size": 9, "legend.fontsize": 8, "axes.spines.top": False})
    matplotlib.rcParams.update({"axes.spines.right": False, "axes.titleweight": "bold", "axes.titley": 1.09})
    figure = Figure(figsize=(11.5, 3.5), layout="constrained")
    room, slots, rates = figure.subplots(1, 3, width_ratios=(1.25, 0.9, 1.05))
    slotpack.figures.radio_map(run, ax=room)
    slotpack.figures.schedule(run, ax=slots)
    draw_rates(run, rates)
    titles = "Six links of simulated Plutos", "pick their own slots", "until every target is met"
    for axes, title in zip((room, slots, rates), titles, strict=True):
        axes.set_title(title, loc="left")
    if not run.result.met:
        sys.exit("the run did not meet its targets, so the picture's titles would be untrue")
    figure.savefig(DOCS / "overview.png", dpi=130)


def photograph_live_page(folder: Path) -> None:
    scenario = files("slotpack.testbed.scenario").joinpath("examples/office.toml")
    on_frame = "lambda frames, _: frames == 80 and print('Ready', file=sys.stderr)"
    script = f"import slotpack, sys; slotpack.run({str(scenario)!r}, frames=10**5, live=True, on_frame={on_frame})"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as run:
        try:
            url = next(line.split()[-1] for line in run.stderr if line.startswith("Live page"))
            next(line for line in run.stderr if line.startswith("Ready"))
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            page, radio_map = (direct.open(url + part, timeout=120).read().decode() for part in ("", "map"))
        finally:
            run.terminate()
    # Put together as the page's script would, which is left out so that the page holds still.
    still = page.rpartition("<script>")[0].replace('<div id="map"></div>', radio_map)
    (path := folder / "live.html").write_text(still, "utf-8")
    command = ["chromium", "--headless", "--disable-gpu", "--hide-scrollbars", "--window-size=1150,1000"]
    command += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    command += [f"--user-data-dir={folder}/profile", f"--screenshot={DOCS / 'live.png'}", path.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        draw_overview(Path(temporary))
        photograph_live_page(Path(temporary))
