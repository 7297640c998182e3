"""CPU time to serve four virtual Plutos in real time at 1 MS/s (two send, all receive), and to drive them."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from slotpack import load_scenario
from slotpack.radio.pluto.driver import PlutoRadio
from slotpack.testbed.bench.emulation import emulate

SCENARIO = """
link = [{name="a", tx="t1", rx="r1", target=0.5}, {name="b", tx="t2", rx="r2", target=0.5}]
mac.slots = 2
channel.gain_db = {t1 = {r1 = -50, r2 = -60, t2 = -55}, t2 = {r1 = -60, r2 = -50, t1 = -55}}
"""
RATE_HZ, DURATION_S, FRAME_SAMPLES, FRAMES_AHEAD = 1e6, 10, 80_000, 4


def serve(pipe: Connection) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "lab.toml").write_text(SCENARIO)
        with emulate(load_scenario(path), real_time=True) as servers:
            pipe.send({name: server.uri for name, server in servers.items()})
            while pipe.recv():
                pipe.send(time.process_time())


def stream(radio: PlutoRadio, block_samples: int) -> int:
    """The number of frames with an overflow or underflow."""
    block = (0.5 * np.exp(2j * np.pi * np.random.default_rng(0).random(block_samples))).astype(np.complex64)
    blocks, sends, broken = FRAME_SAMPLES // block_samples, radio.name.startswith("t"), 0
    radio.set_tx_gain_db(-20 if sends else None)
    radio.start_streams(block_samples, 64, 64)
    for frame in range(-FRAMES_AHEAD, round(DURATION_S * RATE_HZ / FRAME_SAMPLES)):
        for _ in range(blocks * sends):
            radio.write_block(block)
        if frame >= 0:
            for _ in range(blocks):
                radio.read_block()
            broken += any(radio.stream_faults())
    radio.stop_streams()
    return broken


def main() -> None:
    pipe, far_end = multiprocessing.Pipe()
    multiprocessing.Process(target=serve, args=(far_end,), daemon=True).start()

    def clocks_s() -> np.typing.NDArray[np.float64]:
        pipe.send(True)
        return np.array([pipe.recv(), time.process_time()])

    radios = [PlutoRadio(name, uri) for name, uri in pipe.recv().items()]
    with ExitStack() as stack, ThreadPoolExecutor(len(radios)) as pool:
        for radio in radios:
            stack.callback(radio.close)
            radio.open()
            radio.configure(915e6, RATE_HZ)
            radio.set_rx_gain_db(40)
        for block_samples in (8000, 20_000):
            before_s = clocks_s()
            broken = sum(pool.map(stream, radios, [block_samples] * len(radios)))
            server_s, client_s = clocks_s() - before_s
            # Per second of samples, so that a host that falls behind does not look cheap.
            print(
                f"blocks of {block_samples}: server {server_s / DURATION_S:.0%} of a core, "
                f"driver {client_s / DURATION_S / len(radios):.1%} for each radio, {broken} broken frames"
            )
    pipe.send(False)


if __name__ == "__main__":
    main()
