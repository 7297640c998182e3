"""The central rivals against worked figures, and against their definitions written as plainly as possible."""

import numpy as np
import pytest

from slotpack.mac.central import NetworkView
from slotpack.mac.policies.catalogue import ALL_POLICIES
from slotpack.mac.rates import SHANNON

# As in the papers, row i is what receiver i hears.
HEARD = np.array([[1000.0, 100, 5], [200, 300, 20], [2, 50, 100]])


def schedule(name, heard, weight, **params):
    policy, view = ALL_POLICIES[name], NetworkView(heard.T.copy(), np.array(weight, float), SHANNON, 1.0, True)
    return policy.schedule(view, np.zeros(1), np.random.default_rng(0), policy.Params(**params))


def sinr(heard, power):
    return heard.diagonal() * power / (1 + (heard - np.diag(heard.diagonal())) @ power)


def test_the_worked_example():
    assert schedule("wmmse", HEARD, [1] * 3, rounds=1) == pytest.approx([1, 0.363595, 1], abs=1e-6)
    assert np.log2(1 + sinr(HEARD, schedule("wmmse", HEARD, [1] * 3))).sum() == pytest.approx(12.49099, abs=1e-5)
    chosen = [schedule(name, HEARD, [1] * 3).tolist() for name in ("fplinq", "flashlinq", "itlinq", "itlinq-plus")]
    assert chosen == [[1, 0, 1], [1, 0, 1], [1, 1, 1], [1, 1, 1]]


def worth(a, w, members):
    return w @ np.log2(1 + sinr(a, np.isin(range(len(a)), members)))


def itlinq_plus_admits(a, w, i, members):
    others = {j: [k for k in members if k != j] for j in members}
    return len(members) < 2 or all(
        max(a[j, i] / a[j, others[j]].min() ** 0.1, a[i, j] / a[others[j], j].min() ** 0.1) <= a[i, i] ** 0.9
        for j in members
    )


ADMITS = {
    "greedy": lambda a, w, i, s: worth(a, w, [*s, i]) > worth(a, w, s),
    "flashlinq": lambda a, w, i, s: not s or min(*(a[s, s] / a[s, i]), a[i, i] / a[i, s].sum()) > 10**0.9,
    "itlinq": lambda a, w, i, s: all(max(a[i, j], a[j, i]) <= 10**2.5 * a[i, i] ** 0.7 for j in s),
    "itlinq-plus": itlinq_plus_admits,
}


def random_case(seed):
    rng = np.random.default_rng(seed)
    heard = 10 ** rng.uniform(0, 6, (8, 8)) * (1 + 30 * np.eye(8))
    return heard, rng.integers(0, 4, 8).astype(float)


@pytest.mark.parametrize("name", ADMITS)
def test_links_join_by_falling_weight_as_defined(name):
    for heard, weight in map(random_case, range(30)):
        priority, members = weight * np.log2(1 + heard.diagonal()) if name == "greedy" else weight, []
        for link in sorted(np.flatnonzero(weight), key=lambda link: (-priority[link], -heard[link, link])):
            if ADMITS[name](heard, weight, link, members):
                members.append(link)
        assert np.flatnonzero(schedule(name, heard, weight)).tolist() == sorted(members)


def test_the_weighted_iteration_is_as_defined():
    for heard, weight in map(random_case, range(10)):
        weight = weight + 1
        own, power = heard.diagonal(), np.ones(8)
        for _ in range(7):
            gained = weight * (1 + sinr(heard, power)) * own
            y = np.sqrt(gained * power) / (1 + heard @ power)
            power = np.minimum(1, y**2 * gained / (y**2 @ heard) ** 2)
        assert schedule("wmmse", heard, weight, rounds=7) == pytest.approx(power, abs=1e-9)


def test_the_order_and_the_constants_are_parameters():
    heard = np.array([[100.0, 50], [50, 200]])
    orders = {order: schedule("flashlinq", heard, [2, 1], order=order).tolist() for order in ("weight", "strongest")}
    assert orders == {"weight": [1, 0], "strongest": [0, 1]}
    assert schedule("flashlinq", heard, [1, 2], order="listed").tolist() == [1, 0]
    assert schedule("flashlinq", heard, [1, 1], transmitter_db=5.0, receiver_db=2.0).tolist() == [1, 1]
    assert schedule("itlinq-plus", heard, [1, 1], eta=0.5, test_second=True).tolist() == [0, 1]
