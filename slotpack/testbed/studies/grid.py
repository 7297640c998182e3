"""The settings that a study varies, and the scenario at each combination of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf, prod
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.scenario.loading import Scenario, choose_policy, rate_table_of
from slotpack.testbed.scenario.traffic import resolve_traffic
from slotpack.testbed.scenario.validation import validate_settings

_MAC_KEYS = ("slots", "alpha", "alpha1", "alpha2", "delta", "clock", "start")
_TARGET_RULE_KEYS = ("target_rule", "epsilon")
FIXED_TARGET_KEYS = (*_MAC_KEYS, "target_scale")
TRAFFIC_KEYS = (*_MAC_KEYS, "load_scale", *_TARGET_RULE_KEYS)


@dataclass(frozen=True)
class GridPoint:
    settings: dict[str, Any]  # the policy's name, then the value of each key varied
    scenario: Scenario
    policy: PolicyClass


def make_grid(
    scenario: Scenario, policies: Sequence[object], vary: Mapping[str, Sequence[Any]], max_points: int
) -> list[GridPoint]:
    """Every policy at every combination of `vary`. The last key changes fastest."""
    keys = TRAFFIC_KEYS if scenario.has_traffic else FIXED_TARGET_KEYS
    for key in vary:
        if key not in keys:
            kind = " for a scenario with traffic" if scenario.has_traffic else ""
            known: Collection[str] = keys if scenario.has_traffic else ("policy", *keys)
            raise InputError(f"vary: unknown key {key!r}{kind}; {suggestion(key, known)}")
    chosen, axes = _values("policy", policies), {key: _values(key, values) for key, values in vary.items()}
    checked_whole("vary (grid points)", len(chosen) * prod(map(len, axes.values())), 1, max_points)
    combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    scenarios = [_scenario_at(scenario, values) for values in combinations]
    return [
        GridPoint({"policy": name} | values, changed, policy)
        for name, policy in (choose_policy(scenario, one) for one in chosen)
        for values, changed in zip(combinations, scenarios, strict=True)
    ]


def _values(key: str, values: Sequence[Any]) -> list[Any]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
        raise InputError(f"{key}: expected a list of values, found {values!r}")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _scale(values: Mapping[str, Any], key: str) -> float:
    scale = values.get(key, 1)
    if not isinstance(scale, int | float) or not 0 <= scale < inf:
        raise InputError(f"{key}: expected a number from 0 up, found {scale!r}")
    return scale


def _scenario_at(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    document = scenario.settings.model_dump(exclude_none=True)
    if "alpha" in values:  # the scenario's own alpha1 and alpha2 would hide it
        document["mac"].update(alpha1=None, alpha2=None)
    document["mac"].update({key: values[key] for key in _MAC_KEYS if key in values})
    for link in document["link"]:
        link["target"] *= _scale(values, "target_scale")
        link.pop("target_bps", None)  # `target` holds it by now
        if traffic := link.get("traffic"):
            earlier_rule = traffic["target_rule"]
            traffic.update({key: values[key] for key in _TARGET_RULE_KEYS if key in values})
            if earlier_rule != "fixed" or traffic["target_rule"] != "fixed":
                del link["target"]  # a rule set it, or will
            for load in (traffic, *traffic["change"]):
                load["rate"] *= _scale(values, "load_scale")
    settings, traces = resolve_traffic(validate_settings(document), scenario.path.parent, scenario.traces)
    return replace(scenario, settings=settings, rate_table=rate_table_of(settings), traces=traces)


def describe_settings(settings: Mapping[str, Any]) -> list[str]:
    """Such as `alpha 0.4`, for each key of a result's row that was varied."""
    return [f"{key} {value}" for key, value in settings.items() if key in FIXED_TARGET_KEYS or key in TRAFFIC_KEYS]
