"""The rows of table.py that test streamed timing's sync and modem. The recordings are read from ../shared/data."""

import logging
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

_ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(_ROOT / "tests" / "testbed" / "air"))
from streamed import office_cases as cases  # noqa: E402

Row = tuple[str, bool]
DATA = _ROOT.parent / "shared" / "data"
logging.disable(logging.WARNING)


def jump(seeds: Sequence[int]) -> Row:
    # One pair of gains for each seed's parity: ordinary levels, and levels that use the converter's whole range.
    pairs = {seed: (-15, -35) if seed % 2 else (-30, -50) for seed in seeds}
    up = [cases.frames_to_recover(seed, weak_db, strong_db) for seed, (strong_db, weak_db) in pairs.items()]
    down = [cases.frames_to_recover(seed, strong_db, weak_db) for seed, (strong_db, weak_db) in pairs.items()]
    (slowest_up, lead), (slowest_down, _) = max(up), max(down)
    figure = f"Right again after at most {slowest_up} frames up and {slowest_down} down, with a lead of {lead}"
    return figure, max(slowest_up, slowest_down) <= 10 + lead


def bursts(seeds: Sequence[int]) -> Row:
    runs = [cases.under_bursts(seed, 40, burst_s) for seed in seeds for burst_s in (0.0005, 0.002, 0.02)]
    total, worst = sum(runs, Counter()), min(run["valid"] / run["frames"] for run in runs)
    flagged, mistaken = total["hit_flagged"] / total["hit"], total["clear_flagged"] / total["clear"]
    delivered = total["clear_delivered"] / total["clear_sent"]
    figure = (
        f"{total['valid'] / total['frames']:.1%} of frames valid, and {worst:.1%} in the worst run (40 frames each of "
        f"0.5, 2 and 20 ms bursts). Flagged foreign: {flagged:.1%} of slots hit, {mistaken:.1%} of the rest. "
        f"{delivered:.1%} of the rest delivered"
    )
    return figure, worst >= 0.95 and flagged >= 0.95 and mistaken <= 0.05 and delivered >= 0.95


def recordings(seeds: Sequence[int]) -> Row:
    if not DATA.is_dir():
        return "Not run: the recordings are absent", False
    interferers = {
        "Wi-Fi": f'{{kind="sigmf", file="{DATA}/iq/usrp_wifi_11n.sigmf-meta", power_dbm=-75}}',
        "BLE": f'{{kind="sigmf", file="{DATA}/iq/pluto_ble.sigmf-meta", power_dbm=-75}}',
        "library": f'{{kind="trace", file="{DATA}/noise/meyer-heavy.txt"}}',
    }
    parts, held = [], True
    for name, interferer in interferers.items():
        stepped, streamed = (
            np.array([cases.recording_met(seed, interferer, timing, 60) for seed in seeds])
            for timing in ("stepped", "streamed")
        )
        parts.append(f"{name} {streamed.sum()} (stepped {stepped.sum()})")
        held &= bool(np.all(streamed | ~stepped))
    return f"Runs of 60 frames that met their targets, of {len(seeds)}: {', '.join(parts)}", held


def library(seeds: Sequence[int]) -> Row:
    if not DATA.is_dir():
        return "Not run: the recordings are absent", False
    least_bps, delay_s, met = zip(
        *(cases.in_a_library(seed, DATA / "noise/meyer-heavy.txt", 200) for seed in seeds), strict=True
    )
    figure = (
        f"Over 200 frames every link delivers {min(least_bps) / 1e3:.0f} kbit/s or more, and no packet waits over "
        f"{max(delay_s):.2f} s. The last 50 frames met the targets in {sum(met)} of {len(met)} runs"
    )
    return figure, all(met)


def bench(seeds: Sequence[int]) -> Row:
    shares = [cases.bench_void_share(seed, 16, 1000, "stream.slot_s = 0.002") for seed in seeds]
    figure = f"{max(shares):.2%} of frames lost at worst, in 1,000 frames each"
    return figure, max(shares) < 0.01


def faults(seeds: Sequence[int]) -> Row:
    injected = [("t1", False), ("t2", False), ("t1", True), ("t3", True), ("r2", True)]
    runs = [cases.after_faults(seed, injected) for seed in seeds]
    total = sum(runs, Counter())
    figure = (
        f"{total['named']} of {total['faults']} faults named, each costing its link at most "
        f"{max(run['longest'] for run in runs)} frames. Other links lost {total['others_void']} frames, and "
        f"{total['unmarked']} slots were hit unmarked"
    )
    return figure, total["named"] == total["faults"] and not total["others_void"] and not total["unmarked"]


def near_and_far(seeds: Sequence[int]) -> Row:
    shares = [cases.far_client_share(seed, 40) for seed in seeds]
    figure = f"The far one delivers {np.mean(shares):.0%} of what it does with no leak, and {min(shares):.0%} at worst"
    return figure, min(shares) >= 0.9


def high_sinr(seeds: Sequence[int]) -> Row:
    def measured(*sinrs_db: int) -> list[np.ndarray]:
        runs = [cases.at_high_sinr(seed, sinr_db, 5) for seed in seeds for sinr_db in sinrs_db]
        return [np.concatenate(column) for column in zip(*runs, strict=True)]

    worst_db, (errors_db, bound, covered) = np.abs(measured(30, 35)[0]).max(), measured(40, 45, 55)
    figure = (
        f"Within {worst_db:.2f} dB at 30 and 35 dB. At 40 to 55 dB, {bound.mean():.1%} flagged as bounds, and the "
        f"truth within two stated errors in {covered.mean():.1%}"
    )
    return figure, worst_db <= 1 and bool(np.all(bound | (np.abs(errors_db) <= 1))) and covered.mean() >= 0.95


def delay(seeds: Sequence[int]) -> Row:
    loss_free = np.quantile(cases.packet_delays(seeds[0], 40, lossy=False)[0], 0.5)
    delays, lost = zip(*(cases.packet_delays(seed, 250, lossy=True) for seed in seeds), strict=True)
    pooled, worst = np.quantile(np.concatenate(delays), 0.99), max(np.quantile(one, 0.99) for one in delays)
    figure = (
        f"With {np.mean(lost):.1%} of slots lost, the 99th percentile is {pooled / loss_free:.2f} times the loss-free "
        f"delay, and {worst / loss_free:.2f} on the worst seed (250 frames each)"
    )
    return figure, pooled <= 3 * loss_free + 1e-6


def walking(seeds: Sequence[int]) -> Row:
    shares = [cases.fading_void_share(seed, 50) for seed in seeds]
    figure = f"{np.mean(shares):.2%} of frames lost, and {max(shares):.2%} on the worst seed (50 frames each)"
    return figure, max(shares) < 0.01


def line(seeds: Sequence[int], frames: int = 50) -> Row:
    runs = [cases.edges_along_a_line(seed, 10, frames) for seed in seeds]
    between_s, from_first_s, void = (np.max(column, axis=0) for column in zip(*runs, strict=True))
    figure = (
        f"Neighbours' slot edges within {1e6 * between_s:.1f} µs, and {void} frames void ({frames} each). Against "
        f"the first radio, hop by hop: {', '.join(f'{1e6 * error_s:.1f}' for error_s in from_first_s[1:])} µs"
    )
    return figure, between_s < 5e-6 and not void


def line_for_ten_minutes(seeds: Sequence[int]) -> Row:
    """One seed only, since it takes longer than it simulates."""
    return line(seeds[:1], 42_000)


def lost_reference(seeds: Sequence[int]) -> Row:
    frames, void, spread_s = np.max([cases.after_losing_the_reference(seed) for seed in seeds], axis=0)
    figure = (
        f"Replaced within {frames:.0f} frames. Other links lost {void:.0f}, and kept within {1e6 * spread_s:.1f} µs"
    )
    return figure, frames <= 30 and spread_s < 5e-6


ROWS = {
    "jump": ("A path jumps by 20 dB, in streamed timing", jump),
    "bursts": ("Foreign bursts 20 dB over the beacon, 20% of the time", bursts),
    "recordings": ("The Wi-Fi, BLE and library recordings", recordings),
    "library": ("Three links at 600 kbit/s in the library's noise", library),
    "bench": ("16 transmitters 25 cm apart", bench),
    "faults": ("One radio underflows or overflows", faults),
    "near-far": ("Two clients of one receiver, 50 dB apart", near_and_far),
    "sinr": ("SINR of 30 to 55 dB, in streamed timing", high_sinr),
    "delay": ("10% of slots lost in bursts", delay),
    "walking": ("Sync among eight radios, with people walking", walking),
    "line": ("A line of ten radios that hear only their neighbours", line),
    "line-long": ("The same for ten minutes", line_for_ten_minutes),
    "reference": ("The reference is lost", lost_reference),
}
