"""What a newcomer gets wrong in a notebook is an InputError that says what to do."""

import functools
from typing import NamedTuple

import numpy as np
import pytest
from matplotlib.figure import Figure

import slotpack
from slotpack import InputError, figures


@pytest.fixture
def scenario():
    link = {"name": "a", "tx": "t", "rx": "r", "target": 1}
    return slotpack.load_scenario({"mac": {"slots": 2}, "link": [link], "channel": {"gain_db": [[-60]]}})


def run(scenario, policy):
    return slotpack.run(scenario, backend="ideal", policy=policy, frames=5)


class Level(slotpack.Policy):
    class Params(NamedTuple):
        share: float = 1.0

    @staticmethod
    def step(link, tuning, memory, rng, params):
        return np.full(2, params.share)


class NeedsShare(slotpack.Policy):
    def __init__(self, share):
        self.share = share

    def step(self, link, tuning, memory, rng):
        return np.full(2, self.share)


class NotStatic(slotpack.Policy):
    def step(link, tuning, memory, rng):
        return link.power


class Undeclared(Level):
    Params = None


class Short(slotpack.CentralScheduler):
    def schedule(self, network):
        return network.weight


@pytest.mark.parametrize(
    ("policy", "advice"),
    [
        (NeedsShare, r"pass an instance, NeedsShare\(...\)"),
        (NotStatic, "unless it is a @staticmethod"),
        (NotStatic(), "unless it is a @staticmethod"),
        (Undeclared, "if the class declares Params"),
        (Short, r"to take \(network, memory, rng\)"),
        (Level(0.5, 2), "argument 2: unknown parameter"),
    ],
)
def test_a_policy_that_cannot_be_called_is_refused(scenario, policy, advice):
    with pytest.raises(InputError, match=advice):
        run(scenario, policy)


def test_policies_that_can_be_called_still_run(scenario):
    def with_half(step):
        return functools.wraps(step)(lambda self, *arguments: step(self, 0.5, *arguments))

    class Decorated(slotpack.Policy):
        @with_half
        def step(self, share, link, tuning, memory, rng):
            return np.full(2, share)

    for policy in (Level(0.5), NeedsShare(0.5), Decorated):
        assert list(run(scenario, policy).links[0].power) == [0.5, 0.5]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: figures.rate("first"), "missing a required argument: 'link'"),
        (lambda: figures.schedule("first", axes=None), "did you mean 'ax'"),
        (lambda: figures.save(Figure().subplots(), "a.pdf"), "ax.figure"),
        (lambda: figures.save(Figure(), None), "path: expected a path"),
        (lambda: figures.survey({"links": 3}, "a"), "expected a survey"),
    ],
)
def test_figures_refuse_wrong_arguments(call, advice):
    with pytest.raises(InputError, match=advice):
        call()


def test_a_scenario_takes_its_changes_as_a_dict_and_shows_in_one_line(scenario):
    assert repr(scenario.changed({"mac": {"slots": 4}})) == "Scenario('scenario', links=1, slots=4, policy='it-ipb-pp')"
    with pytest.raises(InputError, match="expected a dict or keywords"):
        scenario.changed("mac.slots")


def test_completion_offers_every_public_name():
    assert {*slotpack.__all__, "figures"} <= set(dir(slotpack))
