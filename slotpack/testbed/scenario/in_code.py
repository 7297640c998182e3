"""A scenario as nested dicts: made from NumPy values, changed, moved to another folder, and described for editors."""

import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from slotpack.testbed.base.documents import MAX_DEPTH
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.text import name_key
from slotpack.testbed.scenario.schema import ScenarioFile

Document = dict[str, Any]


def plain_document(given: Mapping[str, Any]) -> Document:
    """What a TOML file of the same scenario would hold. It shares nothing with `given`."""
    document: Document = _plain(given, "", 0)
    channel = document.get("channel")
    if isinstance(channel, dict):
        if isinstance(channel.get("gain_db"), list):
            channel["gain_db"] = _gains_by_name(channel["gain_db"], _ends(document))
        if isinstance(channel.get("positions"), list):
            channel["positions"] = _positions_by_name(channel["positions"], _ends(document))
        if isinstance(channel.get("gain_db"), dict):
            channel["gain_db"] = {tx: _coupled(row, channel) for tx, row in channel["gain_db"].items()}
    return document


def _plain(value: object, key: str, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise InputError(f"{key:.60}: expected at most {MAX_DEPTH} levels of tables and lists")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif hasattr(value, "columns") and hasattr(value, "iterrows"):  # a pandas table
        value = {name: dict(row) for name, row in value.iterrows()}
    if isinstance(value, Mapping):
        for name in (name for name in value if not isinstance(name, str)):
            raise InputError(f"{key or 'scenario'}: expected names as keys, found {name!r:.60}")
        given = {str(name): item for name, item in value.items() if item is not None}
        return {name: _plain(item, f"{key}.{name}".lstrip("."), depth + 1) for name, item in given.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, f"{key}[{number}]", depth + 1) for number, item in enumerate(value, start=1)]
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if not isinstance(value, str | int | float):
        advice = "; give a class or an instance as `policy=` to the call that runs it" if key.endswith("policy") else ""
        raise InputError(f"{key}: expected text, a number, a list or a dict, found {value!r:.60}{advice}")
    return value


def _ends(document: Document) -> list[tuple[str, str]]:
    """Each link's radios, under the first spelling of their names."""
    spellings: dict[str, str] = {}
    try:
        ends = [
            [spellings.setdefault(name_key(link[end]), link[end]) for end in ("tx", "rx")] for link in document["link"]
        ]
    except (KeyError, TypeError, AttributeError):
        raise InputError("link: expected a list of links, each with a tx and an rx, to label the array") from None
    return [(tx, rx) for tx, rx in ends]


def _numbers(key: str, rows: list[Any]) -> np.ndarray:
    try:
        return np.array(rows, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key}: expected an array of numbers, with rows of one length") from None


def _gains_by_name(rows: list[Any], ends: list[tuple[str, str]]) -> Document:
    gains, table = _numbers("channel.gain_db", rows), Document()
    if gains.shape != (len(ends), len(ends)):
        raise InputError(
            f"channel.gain_db: expected a row for each link's transmitter and a column for each link's receiver, "
            f"shape {(len(ends), len(ends))}; found {gains.shape}. Give other pairs by name, in a dict"
        )
    for (tx, _), row in zip(ends, gains.tolist(), strict=True):
        for (_, rx), gain in zip(ends, row, strict=True):
            earlier = table.setdefault(tx, {}).setdefault(rx, gain)
            if earlier != gain and not np.isnan(earlier):
                raise InputError(f"channel.gain_db: gives both {earlier:g} and {gain:g} from {tx!r} to {rx!r}")
    return table


def _coupled(row: object, channel: Document) -> object:
    """A file leaves out a pair that is not coupled."""
    nothing = np.inf if channel.get("gain_unit") == "loss-db" else -np.inf
    return {rx: gain for rx, gain in row.items() if gain != nothing} if isinstance(row, dict) else row


def _positions_by_name(rows: list[Any], ends: list[tuple[str, str]]) -> Document:
    places, radios = _numbers("channel.positions", rows), list(dict.fromkeys(name for pair in ends for name in pair))
    if places.ndim != 2 or len(places) != len(radios):
        raise InputError(
            f"channel.positions: expected a row for each of the {len(radios)} radios, in the order "
            f"{', '.join(radios):.60}; found shape {places.shape}"
        )
    return dict(zip(radios, places.tolist(), strict=True))


def with_changes(document: Document, changes: Mapping[str, Any]) -> Document:
    """Tables are merged key by key. A table in place of the list of links changes them by name."""
    changes = dict(changes)
    if isinstance(by_name := changes.get("link"), Mapping):
        links = {name_key(link["name"]): link for link in document.get("link", [])}
        for name, change in by_name.items():
            if (key := name_key(str(name))) not in links:
                raise InputError(f"link: no link is named {name!r}; {suggestion(str(name), links)}")
            links[key] = _merged(links[key], change)
        changes["link"] = [link for link in links.values() if link is not None]
    return plain_document(_merged(document, changes))


def _merged(old: object, new: object) -> Any:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}
    return new


def with_absolute_paths(document: Document, folder: Path) -> Document:
    """A copy of a valid scenario that finds its files in `folder`, wherever it is saved."""
    document, folder = deepcopy(document), folder.resolve()
    channel, links = document.get("channel", {}), document.get("link", [])
    traffic = [table["traffic"] for table in (*links, channel.get("layout", {})) if "traffic" in table]
    sources = (*channel.get("interferer", []), *channel.get("replay", []), *traffic)
    for table in (channel, document.get("agents", {}), *sources):
        for key in table.keys() & {"gain_db", "calibration", "file", "keys"}:
            if isinstance(table[key], str):
                table[key] = str(folder / table[key].replace("\\", "/"))
    for table in (document["mac"], *links):
        module, colon, _ = table.get("policy", "").rpartition(":")
        if colon and (folder / f"{module.removesuffix('.py')}.py").is_file():
            table["policy"] = str(folder / table["policy"])
    return document


def radios_at(document: Document, uris: Mapping[str, str]) -> Document:
    """Its `radio` tables with these URIs, and None for an agent. Spare radios are dropped: their addresses are real."""
    declared = {name_key(name): table for name, table in document.get("radio", {}).items()}
    return {name: declared.get(name, {}) | {"agent": None, "uri": uri} for name, uri in uris.items()}


def json_schema() -> Document:
    """Of the file's keys, types and ranges. Checks that span several keys are left to `load_scenario`."""
    schema: Document = _without_null(ScenarioFile.model_json_schema())
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema | {"title": "slotpack scenario"}


def _without_null(node: Any) -> Any:
    """TOML has none, so an editor must not offer it."""
    if isinstance(node, dict):
        return {key: _without_null(value) for key, value in node.items() if value is not None}
    return [_without_null(item) for item in node if item != {"type": "null"}] if isinstance(node, list) else node
