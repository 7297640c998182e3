"""Draws overview.png and live.png beside this file, from simulated runs. The second needs chromium."""

import os
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import slotpack

DOCS = Path(__file__).resolve().parent
# A link's name, its target in bit/s/Hz, and where its two radios are, in metres.
LINKS = [
    ("camera", 2.5, [0.5, 7.0], [3.5, 6.2]),
    ("laptop", 2.0, [5.5, 7.2], [8.5, 6.6]),
    ("screen", 1.5, [11.5, 6.0], [10.5, 3.4]),
    ("robot", 1.5, [4.2, 4.2], [7.2, 3.6]),
    ("printer", 1.0, [0.6, 3.2], [2.6, 0.8]),
    ("sensor", 1.0, [9.4, 0.6], [6.2, 0.9]),
]


def office(folder: Path) -> Path:
    lines = ['mac = { policy = "lean-pp", slots = 12 }', "[channel.positions]"]
    for number, (_, _, tx_m, rx_m) in enumerate(LINKS, start=1):
        lines += [f"t{number} = {tx_m}", f"r{number} = {rx_m}"]
    for number, (name, target, _, _) in enumerate(LINKS, start=1):
        lines += ["[[link]]", f'name = "{name}"', f'tx = "t{number}"', f'rx = "r{number}"', f"target = {target}"]
    (path := folder / "office.toml").write_text("\n".join(lines))
    return path


def draw_overview(folder: Path) -> None:
    run = slotpack.load_run(slotpack.run(office(folder), backend="sim", frames=40, out=folder / "run"))
    matplotlib.rcParams.update({"font.size": 9, "legend.fontsize": 8, "axes.spines.top": False})
    matplotlib.rcParams.update({"axes.spines.right": False, "axes.titleweight": "bold", "axes.titley": 1.09})
    figure = Figure(figsize=(11.5, 3.5), layout="constrained")
    room, slots, rates = figure.subplots(1, 3, width_ratios=(1.25, 1, 0.9))
    slotpack.figures.radio_map(run, ax=room)
    slotpack.figures.schedule(run, ax=slots)
    frames = np.arange(len(run.frames["rate"]))
    for name in run.links:
        rates.step(frames, 100 * run.link(name)["rate"] / run.link(name)["target"], where="post", label=name)
    rates.axhline(100, color="black", linestyle="--", linewidth=0.8)
    rates.set(xlabel="frame", ylabel="rate measured from IQ (% of target)", xlim=(0, frames[-1]), ylim=(0, None))
    rates.legend(frameon=False, ncols=2, loc="upper right")
    titles = "Six links of simulated Plutos", "pick their own slots", "until every target is met"
    for axes, title in zip((room, slots, rates), titles, strict=True):
        axes.set_title(title, loc="left")
    if not run.result.met:
        sys.exit("the run did not meet its targets, so the picture's titles would be untrue")
    figure.savefig(DOCS / "overview.png", dpi=130)


def photograph_live_page(folder: Path) -> None:
    scenario = files("slotpack.testbed.scenario").joinpath("examples/office.toml")
    script = f"import slotpack; slotpack.run({str(scenario)!r}, frames=10**5, live=True)"
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True) as run:
        try:
            url = next(line.split()[-1] for line in run.stderr if line.startswith("Live page"))
            command = ["chromium", "--headless", "--disable-gpu", "--hide-scrollbars", "--window-size=1150,1010"]
            command += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
            command += ["--no-sandbox"] if os.geteuid() == 0 else []
            command += [f"--user-data-dir={folder}/profile", "--virtual-time-budget=12000"]
            subprocess.run([*command, f"--screenshot={DOCS / 'live.png'}", url], check=True, capture_output=True)
        finally:
            run.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        draw_overview(Path(temporary))
        photograph_live_page(Path(temporary))
