"""A checked scenario: everything that can be refused is refused here, before any radio is touched."""

import importlib
import importlib.util
import inspect
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from slotpack.mac.central import CentralScheduler, PolicyClass
from slotpack.mac.interface import Policy, Tuning
from slotpack.mac.networks import rates_of
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.mac.rates import Floats, RateTable
from slotpack.mac.shared_radios import TAKEN, same_sender
from slotpack.radio.decibels import from_db
from slotpack.testbed.base.arguments import checked_path, checking_arguments
from slotpack.testbed.base.checks import checked_whole
from slotpack.testbed.base.errors import InputError, suggestion
from slotpack.testbed.base.saving import save
from slotpack.testbed.base.text import name_key, read_text
from slotpack.testbed.base.warning_log import collecting_warnings, recall_warnings, warnings_so_far
from slotpack.testbed.scenario.drawn_layouts import has_demand, layout_rng
from slotpack.testbed.scenario.framing import packet_rate_table
from slotpack.testbed.scenario.in_code import Document, plain_document, with_absolute_paths, with_changes
from slotpack.testbed.scenario.network import Network, drawn_gain, resolve_network
from slotpack.testbed.scenario.params import param_names, params_of, refuse_unknown_params
from slotpack.testbed.scenario.policy_calls import check_constructor, check_methods
from slotpack.testbed.scenario.policy_classes import class_for, installed_policies, mixed, name_for
from slotpack.testbed.scenario.routes import interfaces_of, linked_addresses, with_default_targets
from slotpack.testbed.scenario.schema import ScenarioFile
from slotpack.testbed.scenario.traffic import resolve_traffic
from slotpack.testbed.scenario.units import gain_in_unit
from slotpack.testbed.scenario.validation import parse_toml, validate_settings

# Stands for the file of a scenario made in code, whose paths are relative to the working directory.
_IN_CODE = Path("scenario")


@dataclass(frozen=True)
class Scenario:
    """Made by `load_scenario`. `changed`, `as_dict` and `save` are public; the rest is internal."""

    path: Path
    settings: ScenarioFile
    network: Network
    rate_table: RateTable
    traces: dict[int, Floats] = field(default_factory=dict)  # of traffic, by link
    warnings: tuple[str, ...] = ()  # from loading it
    drawn_targets: dict[int, float] = field(default_factory=dict)  # links whose target a layout draws, with a factor
    document: Document = field(default_factory=dict, repr=False)  # as the user gave it

    def __repr__(self) -> str:
        mac, links = self.settings.mac, len(self.settings.link)
        return f"Scenario({str(self.path)!r}, links={links}, slots={mac.slots}, policy={mac.policy!r})"

    def changed(self, changes: Mapping[str, Any] | None = None, /, **sections: Any) -> "Scenario":
        """A checked copy. Tables are merged key by key, None removes a key, and `link` may be a dict by name.

        The changes may be keywords or one dict.

        >>> scenario = slotpack.load_scenario("three-links.toml").changed(mac={"slots": 6}, link={"c": {"target": 0}})
        """
        if not isinstance(changes, Mapping | None):
            raise InputError(f"changed: expected a dict or keywords, as in mac={{'slots': 4}}; found {changes!r:.60}")
        with blaming(self.path):
            document = with_changes(self.document, {**(changes or {}), **sections})
        return _resolve(self.path, document)

    def as_dict(self) -> dict[str, Any]:
        """The keys that were given, as plain dicts and lists."""
        return deepcopy(self.document)

    def save(self, path: str | Path) -> Path:
        """Write it as TOML. Saved in another folder, it names its data files by their absolute paths."""
        path, folder = Path(checked_path("path", path)), self.path.parent
        moved = path.parent.resolve() != folder.resolve()
        return save(path, tomlkit.dumps(with_absolute_paths(self.document, folder) if moved else self.document))

    @property
    def snr(self) -> Floats:
        """`[j, i]` is link j's level at Pmax in the noise powers of link i's receiver, without fading.

        It is `TAKEN` between the links of one transmitter.
        """
        network = self.network
        gain = network.gain[np.ix_(network.tx, network.rx)]
        if network.radio_aware:
            gain = np.where(gain > 0, gain, network.link_leaks)
        level_mw = gain * from_db(self.settings.rf.max_power_dbm)
        return np.where(same_sender(network.tx), TAKEN, level_mw / network.noise_mw[network.rx])

    def drawn(self, seed: int) -> "Scenario":
        """With this seed's network, if it has a layout. Drawn targets are the rates of a random allocation."""
        if self.settings.channel.layout is None:
            return self
        gain = drawn_gain(self.settings, self.network.radios, seed)
        drawn, links = replace(self, network=replace(self.network, gain=gain)), list(self.settings.link)
        power = np.asarray(layout_rng(seed, 1).random((len(links), self.settings.mac.slots)) < 0.5, np.float64)
        rates = rates_of(drawn.snr, power, self.rate_table)
        for index, factor in self.drawn_targets.items():
            links[index] = links[index].model_copy(update={"target": factor * float(rates[index])})
        return replace(drawn, settings=self.settings.model_copy(update={"link": links}))

    @property
    def has_traffic(self) -> bool:
        return any(link.traffic for link in self.settings.link)

    @property
    def has_ports(self) -> bool:
        """Whether the user's programs send packets, through UDP ports or IP interfaces."""
        return any(link.udp_in_port for link in self.settings.link) or bool(linked_addresses(self.settings))

    @property
    def tuning(self) -> Tuning:
        mac = self.settings.mac
        alpha1, alpha2 = (mac.alpha if alpha is None else alpha for alpha in (mac.alpha1, mac.alpha2))
        return Tuning(alpha1, alpha2, math.nan if mac.delta == "auto" else mac.delta)

    @property
    def keys_folder(self) -> Path:
        return self.path.parent / (self.settings.agents.keys or "")

    @property
    def hold_frames(self) -> int:
        """By default, long enough for every link to tick about ten times."""
        return self.settings.run.hold_frames or max(50, 10 * len(self.settings.link))

    @property
    def max_frames(self) -> int:
        return self.settings.run.max_frames or max(3000, 10 * self.hold_frames)

    def seed_unless(self, given: int | None) -> int:
        """The seed that a caller gave, checked, or else the scenario's."""
        return self.settings.run.seed if given is None else checked_whole("seed", given, 0)

    def require_channel(self) -> None:
        if "channel" not in self.settings.model_fields_set:
            raise InputError("channel: expected gain_db, positions or calibration; only real radios need none")

    def resolved(self) -> dict[str, Any]:
        """The settings with defaults filled in and a CSV matrix written out, for the run's record."""
        document = self.settings.model_dump(exclude_none=True)
        document["run"].update(hold_frames=self.hold_frames, max_frames=self.max_frames)
        for section in (document["mac"], *document["link"]):
            if not section["params"]:
                del section["params"]
        for link in document["link"]:
            if "target_bps" in link or ("traffic" in link and link["traffic"]["target_rule"] != "fixed"):
                del link["target"]
        if isinstance(self.settings.channel.gain_db, str):
            names, unit = self.network.radios, self.settings.channel.gain_unit
            document["channel"]["gain_db"] = {
                tx: {names[rx]: gain_in_unit(row[rx], unit) for rx in np.flatnonzero(row)}
                for tx, row in zip(names, self.network.gain, strict=True)
            }
        return document


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@checking_arguments
def load_scenario(path: str | Path | Mapping[str, Any]) -> Scenario:
    """Read and check a scenario, and the files that it names.

    Args:
        path: The TOML file, whose paths are relative to its folder. Or a dict with the same keys, which may hold
            NumPy arrays and whose paths are relative to the working directory.

    Raises:
        InputError: Something in it is wrong. The message names the key.

    >>> scenario = slotpack.load_scenario("three-links.toml")
    >>> [slotpack.run(scenario, backend="ideal", seed=seed).met for seed in (1, 2)]
    [True, True]
    """
    if isinstance(path, Mapping):
        return _resolve(_IN_CODE, plain_document(path))
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"scenario: expected the path of a file, or a dict; found {path!r:.60}")
    return load_edited_scenario(Path(path), lambda settings: settings)


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    """For a public function that takes either. Both ways, the warnings from loading reach its result."""
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    recall_warnings(loaded.warnings)
    return loaded


def load_edited_scenario(path: Path, edit: Callable[[ScenarioFile], ScenarioFile]) -> Scenario:
    """`edit` changes the settings before any file that they name is read."""
    text = read_text(path)
    with blaming(path):
        document = parse_toml(text)
    return _resolve(path, document, edit)


@collecting_warnings()
def _resolve(
    path: Path, document: Document, edit: Callable[[ScenarioFile], ScenarioFile] = lambda same: same
) -> Scenario:
    with blaming(path):
        settings, traces = resolve_traffic(edit(validate_settings(document)), path.parent)
        network, table = resolve_network(settings, path.parent), rate_table_of(settings)
        if interfaces_of(settings) and not settings.channel.layout:
            settings = with_default_targets(settings, Scenario(path, settings, network, table).snr.diagonal(), table)
    undecided = {index: 1.0 for index, link in enumerate(settings.link) if not has_demand(link)}
    return Scenario(path, settings, network, table, traces, tuple(warnings_so_far()), undecided, document).drawn(
        settings.run.seed
    )


def rate_table_of(settings: ScenarioFile) -> RateTable:
    if settings.packets:
        return packet_rate_table(settings)
    mac = settings.mac
    min_sinr = np.array([from_db(step.sinr_db) for step in mac.rate_table])
    rates = np.array([step.rate for step in mac.rate_table])
    if np.any(np.diff(min_sinr) <= 0) or np.any(np.diff(rates) <= 0):
        raise InputError("mac.rate_table: expected sinr_db and rate to rise from step to step")
    return RateTable(min_sinr, rates)


def find_policy(name: str, folder: Path, key: str = "mac.policy") -> PolicyClass:
    """A built-in or registered policy, or `module:Class` from `folder`, the working directory or a package."""
    if name.strip().lower() in ALL_POLICIES:
        return ALL_POLICIES[name.strip().lower()]
    module_name, colon, class_name = name.rpartition(":")
    installed = {} if colon else installed_policies()
    if not colon and name.strip().lower() not in installed:
        known = [*ALL_POLICIES, *installed, "module:Class"]
        raise InputError(f"{key}: unknown policy {name!r}; {suggestion(name, known)}")
    try:
        if colon:
            policy = getattr(_import_module(module_name.removesuffix(".py"), folder), class_name)
        else:
            policy = installed[name.strip().lower()].load()
    except Exception as error:  # a user's module can fail in any way
        raise InputError(f"{key}: cannot load {name!r}: {type(error).__name__}: {error}") from error
    return _checked_class(policy, key, name)


def _checked_class(policy: object, key: str, name: str) -> PolicyClass:
    if not (inspect.isclass(policy) and issubclass(policy, Policy | CentralScheduler)) or inspect.isabstract(policy):
        raise InputError(
            f"{key}: expected {name!r} to be a subclass of slotpack.Policy with a step method, "
            "or of slotpack.CentralScheduler with a schedule method"
        )
    check_methods(policy, key)
    check_constructor(policy, key)
    return policy


def _one_policy(chosen: object, folder: Path, key: str) -> tuple[str, PolicyClass]:
    if isinstance(chosen, str):
        return chosen.strip(), find_policy(chosen.strip(), folder, key)
    if isinstance(chosen, Policy | CentralScheduler):
        check_methods(type(chosen), "policy")
        policy = class_for(chosen)
    elif inspect.isclass(chosen):
        policy = _checked_class(chosen, "policy", chosen.__name__)
    else:
        raise InputError(f"policy: expected a name, a policy's class or an instance of one, found {chosen!r:.60}")
    return name_for(policy), policy


def choose_policy(scenario: Scenario, chosen: object) -> tuple[str, PolicyClass]:
    """The name for results and the class, from a `PolicyChoice`, or None for the scenario's own.

    A link's own `policy` outranks one that is chosen for all links, but not one that is chosen for it by name.
    """
    settings, folder, links = scenario.settings, scenario.path.parent, len(scenario.settings.link)
    index = {name_key(link.name): place for place, link in enumerate(settings.link)}
    own: dict[int, object] = {place: link.policy for place, link in enumerate(settings.link) if link.policy}
    if isinstance(chosen, Mapping):
        for link_name in (one for one in chosen if name_key(str(one)) not in index):
            raise InputError(f"policy: no link is named {link_name!r}; {suggestion(str(link_name), index)}")
        own, chosen = own | {index[name_key(str(link_name))]: one for link_name, one in chosen.items()}, None
    loaded: dict[object, tuple[str, PolicyClass]] = {}

    def load(one: object, key: str) -> tuple[str, PolicyClass]:
        identity = one if isinstance(one, str) else id(one)
        if identity not in loaded:
            loaded[identity] = _one_policy(one, folder, key)
        return loaded[identity]

    name, policy = load(settings.mac.policy if chosen is None else chosen, "mac.policy")
    if own:
        found = {place: load(own[place], f"link[{place + 1}].policy") for place in sorted(own)}
        others = ", ".join(f"{own_name} on {settings.link[place].name}" for place, (own_name, _) in found.items())
        name = others if len(own) == links else f"{name} with {others}"
        policy = mixed([found[place][1] if place in found else policy for place in range(links)])
    if issubclass(policy, CentralScheduler) and policy.max_links and links > policy.max_links:
        raise InputError(f"{name} takes at most {policy.max_links} links; found {links}")
    return name, policy


def check_params(scenario: Scenario, policies: Iterable[PolicyClass]) -> None:
    """Each policy takes the parameters that it declares. The rest must be another's, or those of the scenario's own."""
    settings, known = scenario.settings, list[str]()
    for policy in policies:
        params_of(settings, policy)
        known += param_names(policy)
    if set(settings.mac.params).union(*(link.params for link in settings.link)) - set(known):
        with suppress(InputError):
            known += param_names(find_policy(settings.mac.policy, scenario.path.parent))
        refuse_unknown_params(settings, list(dict.fromkeys(known)))


def _import_module(name: str, folder: Path) -> object:
    for file in (folder / f"{name}.py", Path(f"{name}.py")):
        spec = importlib.util.spec_from_file_location(f"_slotpack_policy_{file.stem}", file)
        if file.is_file() and spec and spec.loader:
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            return module
    return importlib.import_module(name)
