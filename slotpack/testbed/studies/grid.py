"""The settings that a study varies, and the scenario at each combination of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import inf, prod
from typing import Any

import numpy as np

from slotpack.mac.central import PolicyClass
from slotpack.mac.interface import labelled
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.scenario.loading import Scenario, check_params, choose_policy, rate_table_of
from slotpack.testbed.scenario.params import param_names
from slotpack.testbed.scenario.policy_classes import given_params, members_of
from slotpack.testbed.scenario.traffic import resolve_traffic
from slotpack.testbed.scenario.validation import validate_settings
from slotpack.testbed.studies.both_airs import AIR_KEY

_MAC_KEYS = ("slots", "alpha", "alpha1", "alpha2", "delta", "clock", "start", "margin_db")
_TARGET_RULE_KEYS = ("target_rule", "epsilon")
FIXED_TARGET_KEYS = (*_MAC_KEYS, "target_scale")
TRAFFIC_KEYS = (*_MAC_KEYS, "load_scale", *_TARGET_RULE_KEYS)
CAPACITY_KEYS, SATURATED_KEYS = (*_MAC_KEYS, *_TARGET_RULE_KEYS), _MAC_KEYS
# A policy's parameter is `params.NAME` in results, where it could otherwise take the place of a figure.
_PARAMS = "params."


@dataclass(frozen=True)
class GridPoint:
    settings: dict[str, Any]  # the policy's name, then the value of each key varied
    scenario: Scenario
    policy: PolicyClass

    @property
    def row(self) -> dict[str, Any]:
        """The start of its row in a result."""
        return {"policy": "", "extra_knowledge": self.policy.extra_knowledge or None} | self.settings


def make_grid(
    scenario: Scenario,
    policies: Sequence[object],
    vary: Mapping[str, Sequence[Any]],
    max_points: int,
    keys: Sequence[str],
) -> list[GridPoint]:
    """Every policy at every combination of `vary`, whose last key changes fastest. It may also hold parameters."""
    chosen = _told_apart([choose_policy(scenario, one) for one in _values("policy", policies)])
    fixed = {_PARAMS + name for _, policy in chosen for own in members_of(policy) for name in given_params(own)}
    params = list(dict.fromkeys(name for _, policy in chosen for name in param_names(policy)))
    axes: dict[str, list[Any]] = {}
    for key, values in vary.items():
        if key not in keys and key.removeprefix(_PARAMS) not in params:
            kind = " for a scenario with traffic" if keys == TRAFFIC_KEYS else ""
            known = [*(["policy"] if keys == FIXED_TARGET_KEYS else []), *params, *keys]
            raise InputError(f"vary: unknown key {key!r}{kind}; {suggestion(key.removeprefix(_PARAMS), known)}")
        if key in _TARGET_RULE_KEYS and not scenario.has_traffic:
            raise InputError(f"vary: {key} needs a link with traffic")
        full_key = key if key in keys else _PARAMS + key.removeprefix(_PARAMS)
        if full_key in axes:
            raise InputError(f"vary: {full_key} is given twice")
        if full_key in fixed:
            raise InputError(f"vary: {full_key} is also given to an instance; pass its class, or leave that value out")
        axes[full_key] = _values(key, values)
    checked_whole("vary (grid points)", len(chosen) * prod(map(len, axes.values())), 1, max_points)
    combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    scenarios = [_scenario_at(scenario, values) for values in combinations]
    for changed in scenarios:
        check_params(changed, [policy for _, policy in chosen])
    return [
        GridPoint({"policy": name} | values, changed, policy)
        for name, policy in chosen
        for values, changed in zip(combinations, scenarios, strict=True)
    ]


def _told_apart(chosen: list[tuple[str, PolicyClass]]) -> list[tuple[str, PolicyClass]]:
    """Two instances may differ in what their names do not show."""
    names = [name for name, _ in chosen]
    return [
        (f"{name} #{names[: place + 1].count(name)}" if "(" in name and names.count(name) > 1 else name, policy)
        for place, (name, policy) in enumerate(chosen)
    ]


def fitting(scenario: Scenario, names: Iterable[str]) -> list[str]:
    """Those built-in policies that take so many links."""
    links = len(scenario.settings.link)
    return [name for name in names if links <= (getattr(ALL_POLICIES[name], "max_links", None) or links)]


def _values(key: str, values: Sequence[Any]) -> list[Any]:
    if (
        isinstance(values, str | Mapping)
        or getattr(values, "ndim", 1) == 0
        or not hasattr(values, "__len__")
        or len(values) == 0
    ):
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
    document["mac"]["params"] |= {key.removeprefix(_PARAMS): values[key] for key in values if key.startswith(_PARAMS)}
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
    factors = {link: factor * _scale(values, "target_scale") for link, factor in scenario.drawn_targets.items()}
    return replace(
        scenario, settings=settings, rate_table=rate_table_of(settings), traces=traces, drawn_targets=factors
    )


def varied_in(row: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of a result's row, besides its policy."""
    varied = [key for key in row if key in (*FIXED_TARGET_KEYS, *TRAFFIC_KEYS, AIR_KEY) or key.startswith(_PARAMS)]
    return {key.removeprefix(_PARAMS): row[key] for key in varied}


def label_of(row: Mapping[str, Any]) -> str:
    """Such as `tdma (uses more than its own feedback), slots 4`, for a result's row."""
    settings = [f"{key} {value}" for key, value in varied_in(row).items()]
    return ", ".join([labelled(row["policy"], row["extra_knowledge"]), *settings])
