"""A policy's own parameters: `mac.params`, over them those of its instance, and over both each link's `params`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, get_type_hints

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.params import takes_params
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.scenario.policy_classes import given_params, is_mixed, members_of
from slotpack.testbed.scenario.schema import ScenarioFile


def param_names(policy: PolicyClass) -> tuple[str, ...]:
    """Empty unless a method takes them, since a policy may have another use for the name `Params`."""
    if is_mixed(policy):
        return tuple(dict.fromkeys(name for member in members_of(policy) for name in param_names(member)))
    declared = policy.Params
    if not any(hasattr(policy, method) and takes_params(policy, method) for method in ("step", "tone", "schedule")):
        return ()
    if not getattr(declared, "_fields", None) or set(declared._fields) != set(declared._field_defaults):
        raise InputError(f"{policy.__name__}.Params: expected a NamedTuple with a default for every field")
    return tuple(declared._fields)


def _tables(settings: ScenarioFile) -> Iterator[tuple[str, Mapping[str, Any]]]:
    yield "mac.params", settings.mac.params
    for number, link in enumerate(settings.link, start=1):
        yield f"link[{number}].params", link.params


def refuse_unknown_params(settings: ScenarioFile, known: Collection[str]) -> None:
    for key, given in _tables(settings):
        _refuse_unknown(key, given, known)


def _refuse_unknown(key: str, given: Mapping[str, Any], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            advice = suggestion(name, known) if known else "the policy has none"
            raise InputError(f"{key}.{name}: unknown parameter; {advice}")


@lru_cache(maxsize=64)
def _checkers(declared: Any) -> dict[str, TypeAdapter[Any]]:
    hints, config = get_type_hints(declared, include_extras=True), ConfigDict(strict=True, allow_inf_nan=False)
    return {name: TypeAdapter(hints.get(name, Any), config=config) for name in declared._fields}


def _checked(policy: PolicyClass, key: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that this policy declares."""
    values = {}
    for name in [name for name in given if name in policy.Params._fields]:
        try:
            values[name] = _checkers(policy.Params)[name].validate_python(given[name])
        except ValidationError as error:
            expected = error.errors()[0]["msg"].replace("Input should be", "expected")
            raise InputError(f"{key}.{name}: {expected}; found {repr(given[name])[:60]}") from error
    return values


def _native(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _mixed_params(settings: ScenarioFile, members: Sequence[PolicyClass]) -> list[Any]:
    """A link's own parameters must be those of its own policy."""
    by_member = {}
    for member in dict.fromkeys(members):
        links = [
            link if one is member else link.model_copy(update={"params": {}})
            for link, one in zip(settings.link, members, strict=True)
        ]
        by_member[member] = params_of(settings.model_copy(update={"link": links}), member)
    for number, (link, member) in enumerate(zip(settings.link, members, strict=True), start=1):
        _refuse_unknown(f"link[{number}].params", link.params, param_names(member))
    return [by_member[member][link] for link, member in enumerate(members)]


def params_of(settings: ScenarioFile, policy: PolicyClass) -> list[Any]:
    """Each link's `Params`, or None for each if the policy declares none."""
    if is_mixed(policy):
        return _mixed_params(settings, members_of(policy))
    of_instance = given_params(policy)
    _refuse_unknown(policy.__name__, of_instance, param_names(policy))
    if not param_names(policy):
        return [None] * len(settings.link)
    shared, *own = (_checked(policy, key, given) for key, given in _tables(settings))
    shared |= _checked(policy, policy.__name__, {name: _native(value) for name, value in of_instance.items()})
    for number, values in enumerate(own, start=1):
        if values and issubclass(policy, CentralScheduler):
            raise InputError(f"link[{number}].params: a central scheduler decides for all links; use mac.params")
    return [policy.Params(**shared | values) for values in own]
