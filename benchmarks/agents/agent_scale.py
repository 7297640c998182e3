"""The controller's cost of a frame, from 5 to 50 radios. The agents are real; their radios answer at once."""

import time
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from agent_lab import Lab, open_lab

from slotpack.radio.pluto.profile import STOCK_PLUTO
from slotpack.station.stepped import SlotReport
from slotpack.testbed.agents import server
from slotpack.testbed.bench.backends import open_bench
from slotpack.testbed.scenario.schema.radios import RfSection

SLOTS, ROUNDS, FRAMES = 16, 3, 2
HOST_RADIOS = ("t0", "t1", "t2", "r0", "r1")
HOST_LINKS = (("t0", "r0"), ("t1", "r1"), ("t2", "r1"))
HOSTS = (1, 2, 5, 10)


class InstantStation:
    """Stands for both the radio and the estimator, whose time is spent on other hosts."""

    name, profile = "instant", STOCK_PLUTO

    def __init__(self, *_: object) -> None:
        pass

    def set_share(self, share: float) -> float:
        return share

    def measure_noise_mw(self) -> float:
        return 1e-9

    def measure_slots(self, starts_frame: bool, shares: list[float], count: int) -> list[list[SlotReport]]:
        return [[SlotReport(1e-9, 1e-11, 1e-7, 1e-9, False) for _ in shares]] * count

    def undisturbed(self) -> bool:
        return True

    prepare = choose_gain = sound = close = __init__


def serve(host: int, keys: Path, pipe: Connection) -> None:
    server.LocalSteppedStation = InstantStation
    openers = {f"{host}{radio}": InstantStation for radio in HOST_RADIOS}
    server.Agent(openers, RfSection(), concurrent=True).serve("tcp://127.0.0.1:*", keys, pipe.send)


def frame_cost_s(lab: Lab, addresses: list[str]) -> tuple[float, float]:
    """The controller's processor time, and the time on the clock."""
    ends = [(f"{host}{tx}", f"{host}{rx}") for host in range(len(addresses)) for tx, rx in HOST_LINKS]
    document = {"mac": {"slots": SLOTS}, "link": [{"name": tx, "tx": tx, "rx": rx, "target": 1} for tx, rx in ends]}
    radios = {f"{host}{radio}": address for host, address in enumerate(addresses) for radio in HOST_RADIOS}
    power = np.tile(np.geomspace(0.01, 1, SLOTS), (len(ends), 1))  # every radio is called in every slot
    with open_bench(lab.through_agents(document, radios), "pluto", np.random.default_rng(0)) as bench:
        processor_s, clock_s = time.process_time(), time.perf_counter()
        for _ in range(FRAMES):
            bench.air.play(power)
        return (time.process_time() - processor_s) / FRAMES, (time.perf_counter() - clock_s) / FRAMES


if __name__ == "__main__":
    with open_lab() as lab:
        context, addresses = get_context("fork"), []
        for host in range(max(HOSTS)):
            ours, theirs = context.Pipe()
            context.Process(target=serve, args=(host, lab.folder / "keys", theirs), daemon=True).start()
            addresses.append(ours.recv())
        costs_s = np.median([[frame_cost_s(lab, addresses[:hosts]) for hosts in HOSTS] for _ in range(ROUNDS)], axis=0)
    for hosts, (processor_s, clock_s) in zip(HOSTS, costs_s, strict=True):
        radios = hosts * len(HOST_RADIOS)
        each_us = processor_s / radios / (SLOTS + 1) * 1e6
        print(
            f"{radios} radios: {processor_s * 1e3:.1f} ms of processor, {each_us:.0f} us a call; {clock_s * 1e3:.0f} ms"
        )
    processor, clock = costs_s[-1] / costs_s[0]
    print(f"50 radios over 5: {processor:.1f} in processor time, {clock:.1f} on the clock (limit 10)")
