"""Runs blocks on an existing Dask cluster."""

import logging
import pickle
import re
import sys
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import groupby, islice
from typing import Any

import numpy as np

from slotpack.mac.rates import Floats
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.studies.blocks import Block, OnBlock, Runnable, pack_cases
from slotpack.testbed.studies.compiling import code_digest, forget_users_policies

CONNECT_TIMEOUT_S = 10
# A compiled block can be quicker than Dask's millisecond a task. More tasks than this wait here, not in the scheduler.
_COMPILED_BLOCKS_A_TASK, _TASKS_IN_FLIGHT = 8, 2000
_log = logging.getLogger(__name__)


@dataclass
class _Visit:
    """What a worker keeps of one sweep."""

    cases: Sequence[Runnable] = ()
    stop: Floats = field(default_factory=lambda: np.zeros(1))


_visits: dict[str, _Visit] = {}
_unpacking, _plain_python = threading.Lock(), threading.Lock()


def _software() -> str:
    """All that must match for a worker's results to be those of this computer."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    return f"slotpack code {code_digest()[:12]}, Python {sys.version_info[0]}.{sys.version_info[1]}, {libraries}"


def _run_on_worker(name: str, software: str, packed: bytes, blocks: list[Block]) -> list[Any] | Exception:
    """Errors are returned, so that they cannot be mistaken for the cluster's own."""
    try:
        with _unpacking:
            visit = _visits.setdefault(name, _Visit())
            if visit.stop[0]:
                return InputError("cluster: the sweep has ended")
            if not visit.cases:
                if software != _software():
                    raise InputError(f"cluster: a worker has {_software()}; expected {software}")
                try:
                    visit.cases = pickle.loads(packed)
                except Exception as error:
                    raise InputError(f"cluster: a worker cannot load the policy: {error}") from error
                forget_users_policies()
        # Plain Python gains nothing from threads, and a user's module may have state that they would share.
        with nullcontext() if visit.cases[blocks[0].case].compiled else _plain_python:
            return [block.run(visit.cases, visit.stop) for block in blocks]
    except Exception as error:
        return error


def _leave_worker(name: str) -> None:
    """Dask cannot cancel a task that has started. A raised flag stays behind, for any that start late."""
    _visits.get(name, _Visit()).stop[0] = 1
    _visits[name] = _Visit(stop=np.ones(1))


def check_cluster(address: object, jobs: int | None) -> None:
    if jobs is not None:
        raise InputError("expected jobs or cluster, not both: a cluster has its own workers")
    # Given no address, Dask would start a cluster of its own.
    found = isinstance(address, str) and re.fullmatch(r"((tcp|tls|ws|wss)://)?[^\s/]+:(\d{1,5})/?", address.strip())
    if not found or not 0 < int(found[3]) < 2**16:
        raise InputError(f"cluster: expected a Dask scheduler's address such as tcp://HOST:8786, found {address!r}")
    try:
        import distributed  # noqa: F401
    except ImportError as error:
        raise InputError("cluster: Dask is not installed; install the extra: pip install 'slotpack[dask]'") from error


def _tasks(cases: Sequence[Runnable], blocks: Sequence[Block]) -> Iterator[list[Block]]:
    for case, of_case in groupby(blocks, lambda block: block.case):
        while task := list(islice(of_case, _COMPILED_BLOCKS_A_TASK if cases[case].compiled else 1)):  # noqa: B031
            yield task


def _results(client: Any, name: str, packed: bytes, tasks: Iterator[list[Block]]) -> Iterator[tuple[list[Block], Any]]:
    from distributed import as_completed

    if not client.nthreads():
        _log.warning("the cluster has no workers yet; waiting for one")
    shared, software = client.submit(bytes, packed, pure=False), _software()
    pending, finishing = {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for task in islice(tasks, count):
            future = client.submit(_run_on_worker, name, software, shared, task, pure=False)
            pending[future] = task
            finishing.add(future)

    submit(_TASKS_IN_FLIGHT)
    for future in finishing:
        yield pending.pop(future), future.result()
        submit(1)


def run_on_cluster(cases: Sequence[Runnable], blocks: Sequence[Block], address: str, on_block: OnBlock) -> None:
    from distributed import Client

    try:
        packed = pack_cases(cases)
    except Exception as error:  # a user's module can hold anything
        raise InputError(f"cluster: the policy cannot be sent to a worker: {error}") from error
    try:
        client = Client(address.strip().rstrip("/"), timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as error:
        raise InputError(f"cluster: no Dask scheduler answers at {address}: {error}") from error
    name = uuid.uuid4().hex
    results = _results(client, name, packed, _tasks(cases, blocks))
    try:
        while True:
            try:
                task, found = next(results)
            except StopIteration:
                return
            except Exception as error:
                raise InputError(
                    f"cluster: {address} failed ({type(error).__name__}: {error}). Its scheduler and workers all "
                    "need slotpack. A sweep with --out resumes from its finished blocks"
                ) from error
            if isinstance(found, Exception):
                raise found
            for block, result in zip(task, found, strict=True):
                on_block(block, result)
    finally:
        with suppress(Exception):  # the cluster may be gone
            if client.status == "running":
                client.run(_leave_worker, name, on_error="ignore", callback_timeout=CONNECT_TIMEOUT_S)
        with suppress(Exception):
            client.close()
