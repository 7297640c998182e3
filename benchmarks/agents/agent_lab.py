"""Virtual Plutos and agents in processes of their own, on loopback, for the agent benchmarks."""

import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import tomlkit

import slotpack
from slotpack.testbed.agents.keys import make_keys

SLOTPACK = Path(sys.executable).with_name("slotpack")


def row_of_links(links: int, slots: int, target: float = 1.0) -> dict[str, Any]:
    """Links 3 m long, side by side 5 m apart."""
    ends = {f"{end}{link}": [5 * link, y] for link in range(links) for end, y in (("t", 0), ("r", 3))}
    return {
        "mac": {"slots": slots},
        "channel": {"positions": ends},
        "link": [{"name": str(link), "tx": f"t{link}", "rx": f"r{link}", "target": target} for link in range(links)],
    }


class Relay:
    """Forwards TCP to an agent and counts its payload, both ways. While `cut`, it swallows everything."""

    def __init__(self, agent_address: str) -> None:
        self.cut = False
        self.bytes_carried = 0
        self._counting = threading.Lock()
        self._agent_port = int(agent_address.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            ends = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._agent_port))
            for source, sink in (ends, ends[::-1]):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                threading.Thread(target=self._carry, args=(source, sink), daemon=True).start()

    def _carry(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(2**16):
                with self._counting:
                    self.bytes_carried += len(data)
                if not self.cut:
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


class Lab:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder, self._stack = folder, stack
        make_keys(folder / "keys")

    def save(self, name: str, document: dict[str, Any]) -> slotpack.Scenario:
        (self.folder / name).write_text(tomlkit.dumps(document))
        return slotpack.load_scenario(self.folder / name)

    def start(self, line: str) -> subprocess.Popen[str]:
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([SLOTPACK, *line.split()], cwd=self.folder, text=True, **pipes)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def emulate(self, document: dict[str, Any]) -> dict[str, Any]:
        """The scenario with its virtual Plutos' URIs."""
        self.save("scenario.toml", document)
        emulator, written = self.start("emulate scenario.toml --write lab.toml"), self.folder / "lab.toml"
        while not written.exists():
            assert emulator.poll() is None
            time.sleep(0.1)
        return tomlkit.parse(written.read_text()).unwrap()

    def start_agent(self, local: dict[str, Any], radios: list[str]) -> str:
        self.save("agent.toml", local | {"radio": {name: local["radio"][name] for name in radios}})
        agent = self.start("agent agent.toml --backend pluto --keys keys --listen tcp://127.0.0.1:*")
        assert agent.stdout
        return agent.stdout.readline().split()[-1]

    def through_agents(self, local: dict[str, Any], addresses: dict[str, str]) -> slotpack.Scenario:
        radios = {name: {"agent": address} for name, address in addresses.items()}
        return self.save("controller.toml", local | {"radio": radios, "agents": {"keys": "keys"}})


@contextmanager
def open_lab() -> Iterator[Lab]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        yield Lab(Path(folder), stack)
