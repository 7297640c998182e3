"""Tells whether a journal is of this very sweep: by what its files held, and not by their names."""

import hashlib
import inspect
import marshal
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

import slotpack
from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.studies.compiling import code_digest, python_step
from slotpack.testbed.studies.grid import GridPoint

# Beside what `code_digest` covers, these play the frames of a sweep whose channel moves.
_FRAME_LOOP_CODE = ("sim_backend/*.py", "testbed/air/*.py", "testbed/runs/*.py")


def fingerprint(scenario: Scenario, grid: Sequence[GridPoint], runs: int, limit: int, seed: int) -> str:
    # A calibration reaches the ideal air only as the gains and noise in the network, which also holds the channel.
    network = replace(scenario.network, calibration=None, twin=None)
    settings = scenario.settings.model_dump(exclude={"channel"})
    package = Path(slotpack.__file__).parent
    code = [path.read_text("utf-8") for pattern in _FRAME_LOOP_CODE for path in sorted(package.glob(pattern))]
    points = [(point.settings, _code_of(point.policy)) for point in grid]
    identity = version("slotpack"), code_digest(), code, settings, network, scenario.rate_table, points
    digest = hashlib.sha256()
    for part in _parts((identity, runs, limit, seed)):
        digest.update(b"%d:" % len(part) + part)
    return digest.hexdigest()


def _code_of(policy: PolicyClass) -> str:
    if issubclass(policy, CentralScheduler):
        return ""  # all are built in, so `code_digest` covers them
    try:
        code = Path(inspect.getfile(python_step(policy))).read_bytes()
    except (OSError, TypeError):  # typed at a prompt
        code = marshal.dumps(python_step(policy).__code__)
    return hashlib.sha256(code).hexdigest()


def _parts(value: object) -> Iterator[bytes]:
    """All that `value` holds, so that a field added to the network later is covered too."""
    yield type(value).__name__.encode()
    if isinstance(value, np.ndarray):
        yield from (f"{value.dtype}{value.shape}".encode(), hashlib.sha256(np.ascontiguousarray(value).data).digest())
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _parts(item)
    elif hasattr(value, "__dict__"):
        yield from _parts(vars(value))
    else:
        yield repr(value).encode("utf-8", "backslashreplace")
