"""A scenario's radios as virtual Plutos that unmodified libiio clients can open."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import tomlkit

from slotpack.sim_backend.virtual.iiod import VirtualPluto
from slotpack.sim_backend.virtual.pacing import RealTime, SampleTime
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.processes import short_collections
from slotpack.testbed.base.saving import save
from slotpack.testbed.base.text import name_key, read_text
from slotpack.testbed.bench.checks import check_backend
from slotpack.testbed.bench.simulated import make_channel, simulate_radios
from slotpack.testbed.scenario.in_code import plain_document, radios_at, with_absolute_paths
from slotpack.testbed.scenario.loading import Scenario, blaming
from slotpack.testbed.scenario.tones import for_own_policy

_HEADER = "# Written by `slotpack emulate`, and removed when it stops.\n"


@contextmanager
def emulate(scenario: Scenario, seed: int | None = None, real_time: bool = False) -> Iterator[dict[str, VirtualPluto]]:
    """With `real_time`, the wall clock paces the radios; otherwise time moves only as clients call."""
    with blaming(scenario.path):
        check_backend(scenario, "sim")
        if any(change.at_frame is not None for change in scenario.network.changes):
            raise InputError("channel.change.at_frame: virtual Plutos know no frames; expected at_s")
    rng = np.random.default_rng(scenario.settings.run.seed if seed is None else seed)
    medium, radios = simulate_radios(scenario, make_channel(for_own_policy(scenario), rng), rng)
    medium.warm_up()
    serials = {name_key(name): radio.serial for name, radio in scenario.settings.radio.items()}
    pace, servers = RealTime(medium) if real_time else SampleTime(medium), {}
    with ExitStack() as stack:
        for radio in radios:
            name, device = radio.name, radio.device
            own_serial = f"virtual{device.index:04}" if device.board.has_serial else ""
            servers[name] = VirtualPluto(device, serials.get(name) or own_serial, pace)
            stack.callback(servers[name].stop)
        if real_time:
            stack.enter_context(short_collections())
        yield servers


def write_emulated_scenario(scenario: Scenario, uris: dict[str, str], path: Path) -> None:
    """The same scenario with these URIs, and with paths that still work from the new folder. It appears whole."""
    if path.exists() and path.stat().st_size and not read_text(path).startswith(_HEADER):
        raise InputError(f"{path}: exists, and was not written by emulate; choose another name")
    document = scenario.as_dict()
    document = plain_document(document | {"radio": radios_at(document, uris)})
    save(path, _HEADER + tomlkit.dumps(with_absolute_paths(document, scenario.path.parent)))
