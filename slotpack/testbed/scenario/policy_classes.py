"""Runs and studies take a class. An instance, or a policy for each link, becomes a class that stands for it."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from importlib.metadata import EntryPoint, entry_points
from typing import Any, ClassVar

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.interface import Policy
from slotpack.mac.tones import TonePolicy
from slotpack.testbed.base.errors import InputError

OnePolicy = str | PolicyClass | Policy | CentralScheduler
PolicyChoice = OnePolicy | Mapping[str, OnePolicy]  # for every link, or by the names of some
_CLASS_SETTINGS = ("memory_size", "default_margin_db", "extra_knowledge", "max_links", "repeatable", "sounds_first")


def installed_policies() -> dict[str, EntryPoint]:
    return {entry.name.lower(): entry for entry in entry_points(group="slotpack.policies")}


def class_for(instance: Policy | CentralScheduler) -> PolicyClass:
    """Each call of the class gives a fresh copy of the instance, as it is now."""
    base = type(instance)
    try:
        original = deepcopy(instance)
    except Exception as error:  # a user's object can hold anything
        raise InputError(f"policy: each link needs a copy of this {base.__name__}, which failed: {error}") from error
    members: dict[str, Any] = {name: value for name, value in vars(original).items() if name in _CLASS_SETTINGS}
    members |= {"__new__": lambda _: deepcopy(original), "__module__": base.__module__, "_original": original}
    if issubclass(base, Policy) and (other := base.for_independent_updates()) is not base:
        variant = type(other.__name__, (other,), {"_original": original, "__module__": other.__module__})
        members["for_independent_updates"] = classmethod(lambda _: variant)
    return type(base.__name__, (base,), members)


def instance_behind(policy: PolicyClass) -> Policy | CentralScheduler | None:
    return vars(policy).get("_original")


def given_params(policy: PolicyClass) -> dict[str, Any]:
    """Those that its instance was made with."""
    return dict(getattr(instance_behind(policy), "_given_params", {}))


def name_for(policy: PolicyClass) -> str:
    """For results. An instance shows its parameters and its plain public attributes."""
    name, instance = f"{policy.__module__}:{policy.__name__}", instance_behind(policy)
    if instance is None:
        return name
    public = {key: value for key, value in vars(instance).items() if not key.startswith("_")}
    shown = {key: value for key, value in public.items() if isinstance(value, int | float | str)} | given_params(policy)
    return f"{name}({', '.join(f'{key}={value!s:.30}' for key, value in shown.items())})"


class _Mixed(Policy):
    members: ClassVar[tuple[type[Policy], ...]]  # by link

    @classmethod
    def for_independent_updates(cls) -> type[Policy]:
        return type(cls.__name__, (cls,), {"members": tuple(one.for_independent_updates() for one in cls.members)})


def decides_at_ticks(policy: PolicyClass) -> bool:
    return not issubclass(policy, CentralScheduler | TonePolicy)


def mixed(by_link: Sequence[PolicyClass]) -> PolicyClass:
    if len(set(by_link)) == 1:
        return by_link[0]
    for policy in (policy for policy in by_link if not decides_at_ticks(policy)):
        raise InputError(
            f"policy: {policy.__name__} is a central scheduler or uses price tones, so it must run on every link"
        )
    knowledge = "; ".join(dict.fromkeys(policy.extra_knowledge for policy in by_link if policy.extra_knowledge))
    return type("Mixed", (_Mixed,), {"members": tuple(by_link), "extra_knowledge": knowledge})


def is_mixed(policy: PolicyClass) -> bool:
    return issubclass(policy, _Mixed)


def members_of(policy: PolicyClass, links: int = 1) -> Sequence[Any]:
    """Each link's class."""
    return policy.members if issubclass(policy, _Mixed) else [policy] * links
