"""From TOML text to validated settings, with errors that name the key."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from slotpack.testbed.base.documents import parse_toml
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.scenario.drawn_layouts import has_demand, with_layout_links
from slotpack.testbed.scenario.framing import resolve_packets
from slotpack.testbed.scenario.routes import interfaces_of
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.schema.base import Section
from slotpack.testbed.scenario.units import unit_hint

__all__ = ["parse_toml", "validate_settings"]

_UNION_LABELS = re.compile(r"str|float|constrained-.*|(dict|literal)\[.*")


def validate_settings(document: dict[str, Any]) -> ScenarioFile:
    if not document:
        raise InputError("is empty; `slotpack init` writes an example")
    try:
        settings = ScenarioFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        problems = sorted(error.errors(), key=lambda item: (item["type"] != "extra_forbidden", -len(item["loc"])))
        raise InputError(_describe(problems[0])) from error
    if not (settings.link or settings.channel.layout):
        raise InputError("link: expected this key, but it is missing; a scenario needs at least 1 link, or a layout")
    settings = resolve_packets(with_layout_links(settings))
    for number, link in enumerate(settings.link, start=1):
        if not (has_demand(link) or settings.channel.layout or interfaces_of(settings)):
            raise InputError(
                f"link[{number}].target: expected this key, but it is missing; target_bps or traffic can replace it"
            )
    return settings


def _describe(problem: ErrorDetails) -> str:
    path = [part for part in problem["loc"] if not _UNION_LABELS.fullmatch(str(part))]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
    if problem["type"] == "extra_forbidden":
        section: type[Section] = ScenarioFile
        for part in path[:-1]:
            if part in section.model_fields:
                section = next(_sections_in(section.model_fields[str(part)].annotation), section)
        return f"{key}: unknown key; {suggestion(str(problem['loc'][-1]), section.model_fields)}"
    if problem["type"] == "missing":
        return f"{key}: expected this key, but it is missing"
    expected = problem["msg"].replace("Input should be", "expected").removeprefix("Value error, ")
    if problem["type"] == "string_pattern_mismatch":
        expected = "expected a printable name"
    elif problem["type"] == "model_type":
        expected = "expected a table"
    elif problem["type"] in ("float_type", "int_type") and re.fullmatch(r"'[-+\d.e]+'", repr(problem["input"])):
        expected += ", without quotes"
    elif key == "mac.delta":
        expected += ' or "auto"'
    return f"{key}: {expected}; found {repr(problem['input'])[:60]}{unit_hint(key, problem['input'])}"


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    for argument in get_args(annotation):
        yield from _sections_in(argument)
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
