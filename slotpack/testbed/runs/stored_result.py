"""The result of a recorded run, finished or not."""

import math
from dataclasses import replace
from typing import Any

from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.base.errors import InputError
from slotpack.testbed.base.provenance import describe_ideal_air, describe_known
from slotpack.testbed.base.text import name_key
from slotpack.testbed.runs.judge import Judge
from slotpack.testbed.runs.reading import StoredRun
from slotpack.testbed.runs.results import RunResult

_ROUNDING = 1e-3  # a spreadsheet may have dropped digits


def result_of(stored: StoredRun) -> RunResult:
    """The stored result once the frames bear it out. A run with none, or with none by a window, is judged afresh."""
    about, told = stored.description, stored.description.result
    hold_frames = stored.settings.run.hold_frames or 1
    judged_frames = told and (told.window_frames or (hold_frames if told.held else None))
    judge = Judge(
        stored.settings,
        stored.rate_table,
        hold_frames,
        stored.frame_count,
        on_radios=about.backend != "ideal",
        policy=ALL_POLICIES.get(stored.settings.mac.policy.lower()),
        judged_frames=judged_frames or None,
        may_settle_late=told is None or told.met,
    )
    for frame in stored.frames():
        judge.add(frame)
    if not judge.measured_anything:
        raise InputError(f"{stored.path}: the run ended before its first valid frame, so there is nothing to draw")
    fields = {"seed": about.seed, "extra_knowledge": about.extra_knowledge, "warnings": about.warnings}
    found = judge.result(folder=stored.path.parent, **fields, **_provenance(stored))
    if told is None:
        return found
    for said, seen in zip(told.links, found.links, strict=True):
        for name in ("rate", "mean_rate") if told.window_frames else ("rate",):
            ours, theirs = getattr(seen, name), getattr(said, name)
            if not math.isclose(ours, theirs, rel_tol=_ROUNDING, abs_tol=_ROUNDING):
                raise InputError(
                    f"{stored.path}: does not match run.json: the {name} of link {said.name!r} is {ours:.4g} here "
                    f"and {theirs:.4g} there. One was edited, or is from another run"
                )
    if not told.window_frames:
        return found
    if not told.met == (told.verdict != "unmet") == all(link.met for link in told.links):
        raise InputError(f"{stored.path.with_name('run.json')}: its verdict contradicts its links, so it was edited")
    return replace(told, **_provenance(stored))


def _provenance(stored: StoredRun) -> dict[str, Any]:
    """An older record names only its backend, and `pluto` may have reached virtual radios."""
    about = stored.description
    radios = {name: radio.model_dump() for name, radio in about.radios.items()}
    if not radios and about.backend != "pluto":
        names = [name_key(name) for link in stored.settings.link for name in (link.tx, link.rx)]
        if about.backend == "ideal":
            return describe_ideal_air(names)
        radios = dict.fromkeys(names, {"kind": "simulated", "model": "unrecorded", "serial": None, "firmware": None})
    return describe_known(radios)
