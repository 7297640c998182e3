"""Tells whether a journal is of this very study: by what its files held, and not by their names."""

import hashlib
import inspect
import marshal
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import cloudpickle
import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.testbed.runs.deciders import methods_of
from slotpack.testbed.scenario.loading import Scenario
from slotpack.testbed.scenario.policy_classes import instance_behind, members_of
from slotpack.testbed.studies.compiling import code_digest, python_method
from slotpack.testbed.studies.grid import GridPoint


def fingerprint(scenario: Scenario, grid: Sequence[GridPoint], runs: int, measure: object, seed: int) -> str:
    """`measure` is whatever else decides the results."""
    # A calibration reaches the ideal air only as the gains and noise in the network, which also holds the channel.
    network = replace(scenario.network, calibration=None, twin=None)
    settings = (
        scenario.settings.model_dump(
            include={"channel": {"layout", "noise_dbm", "path_loss_exponent", "loss_at_1m_db"}}
        ),
        scenario.settings.model_dump(exclude={"channel"}),
    )
    points = [(point.settings, [*map(_code_of, members_of(point.policy))]) for point in grid]
    identity = (
        version("slotpack"),
        code_digest(),
        settings,
        network,
        scenario.traces,
        scenario.drawn_targets,
        scenario.rate_table,
        points,
    )
    digest = hashlib.sha256()
    for part in _parts((identity, runs, measure, seed)):
        digest.update(b"%d:" % len(part) + part)
    return digest.hexdigest()


def _code_of(policy: PolicyClass) -> str:
    digest = hashlib.sha256(repr(getattr(policy.Params, "_field_defaults", None)).encode())
    if (instance := instance_behind(policy)) is not None:
        try:
            digest.update(cloudpickle.dumps(vars(instance)))
        except Exception:  # what cannot be compared must never pass as the same
            digest.update(os.urandom(16))
    for function in (python_method(policy, method) for method in methods_of(policy)):
        try:
            digest.update(Path(inspect.getfile(function)).read_bytes())
        except (OSError, TypeError):  # typed at a prompt
            digest.update(marshal.dumps(function.__code__))
    return digest.hexdigest()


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
        # What a `cached_property` has stored since is no part of it.
        yield from _parts(
            {
                name: held
                for name, held in vars(value).items()
                if not isinstance(getattr(type(value), name, None), cached_property)
            }
        )
    else:
        yield repr(value).encode("utf-8", "backslashreplace")
