"""The time from losing a controller until its agent has muted the virtual Pluto and dropped its waveform."""

import random
import signal
import time
from collections.abc import Callable

from agent_lab import Relay, open_lab, row_of_links

from slotpack.testbed.bench.emulation import emulate

TRIALS = 2


def wait_until(condition: Callable[[], bool]) -> float:
    start_s = time.perf_counter()
    while not condition():
        assert time.perf_counter() < start_s + 30
        time.sleep(0.002)
    return time.perf_counter() - start_s


if __name__ == "__main__":
    pauses = random.Random(0)
    with open_lab() as lab, emulate(lab.save("scenario.toml", document := row_of_links(1, slots=1))) as servers:
        document["radio"] = {name: {"uri": server.uri} for name, server in servers.items()}
        relay, sender = Relay(lab.start_agent(document, list(servers))), servers["t0"].device
        lab.through_agents(document, dict.fromkeys(servers, relay.address))
        for fault, stop in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP), ("cut off", None)):
            times_s = []
            for trial in range(TRIALS):
                relay.cut, out = False, f"{stop}-{trial}"
                controller = lab.start(f"run controller.toml --backend pluto --policy ibpp --frames 99999 --out {out}")
                wait_until(lambda: sender.tx_powered)
                time.sleep(1 + pauses.random() / 4)
                wait_until(lambda: sender.tx_powered)
                if stop:
                    controller.send_signal(stop)
                else:
                    relay.cut = True
                times_s.append(wait_until(lambda: not sender.tx_powered and sender.dac.source != "buffer"))
                controller.kill()
                controller.wait()
                time.sleep(0.3)
            print(f"controller {fault}: silent after {min(times_s):.2f} to {max(times_s):.2f} s (limit 2)")
