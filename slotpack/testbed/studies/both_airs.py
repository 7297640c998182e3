"""The ideal air's figures beside those of a study on radios."""

from collections.abc import Mapping, Sequence
from typing import Any

from slotpack.testbed.scenario.loading import Scenario

_IDEAL = "ideal_"
AIR_KEY = "on"  # a setting of the rows that `on_both_airs` gives, so that a label ends "on hardware"


def has_ideal_twin(scenario: Scenario, backend: str) -> bool:
    """Real radios need no channel, and without one the ideal air has nothing to work from."""
    return backend != "ideal" and "channel" in scenario.settings.model_fields_set


def with_ideal(rows: Sequence[dict[str, Any]], ideal_rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each figure of the ideal air joins its row as `ideal_NAME`."""
    return [
        row | {_IDEAL + key: value for key, value in ideal.items()} for row, ideal in zip(rows, ideal_rows, strict=True)
    ]


def on_both_airs(rows: Sequence[Mapping[str, Any]], simulated: bool) -> list[Mapping[str, Any]]:
    """For a table or a plot: a row that has the ideal air's figures becomes two, one for each air."""
    radios = "simulated radios" if simulated else "hardware"
    shown: list[Mapping[str, Any]] = []
    for row in rows:
        ideal = {key.removeprefix(_IDEAL): row[key] for key in row if key.startswith(_IDEAL)}
        shown += [{**row, **ideal, AIR_KEY: "the ideal air"}, {**row, AIR_KEY: radios}] if ideal else [row]
    return shown
